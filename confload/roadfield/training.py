"""Fit each split's kernels by Adam on the marginal likelihood of blocks of nearby counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from confload.cores import map_on_cores
from confload.errors import DivergedError, require
from confload.nn.precision import full_precision
from confload.roadfield.evidence import Block, Evidence
from confload.roadfield.process import GaussianProcess, negative_log_likelihood
from confload.roadfield.sites import Sites
from confload.roadfield.tiles import nearest

BETAS = (0.8, 0.95)  # Adam's memory is short, since there are so few steps.
_FEWEST_STEPS, _MOST_STEPS = 20, 60
_PASSES = 2  # Beyond the fewest steps, there are enough to see each count about so many times.


@dataclass(frozen=True)
class Settings:
    """The arguments of :class:`confload.models.RoadField`, which documents them."""

    trees: int = 120
    block: int = 400
    context: int = 1000
    alpha: float = 0.05
    lr: float = 0.15

    def __post_init__(self) -> None:
        require(self.lr > 0, f"lr must be positive, got {self.lr}.")
        for name, least in (("trees", 1), ("block", 1), ("context", 2)):
            size = getattr(self, name)
            require(size >= least, f"{name} must be at least {least}, got {size}.")


def default_steps(sites: Sites, block: int) -> int:
    return min(_FEWEST_STEPS + _PASSES * len(sites.counted) // block, _MOST_STEPS)


def rate_factor(step: int, steps: int) -> float:
    """Keep the learning rate for 60% of the steps, then lower it evenly to a fifth.

    >>> [round(rate_factor(step, 10), 2) for step in (0, 6, 8, 10)]
    [1, 1, 0.6, 0.2]
    """
    return min(1, max(0, 2.2 - 2 * step / steps))


def draw_blocks(
    evidence: Evidence, size: int, first_step: int = 0, rank: int = 0
) -> Iterator[Block]:
    """Yield, for each step, the ``size`` counts around a random one. Each rank draws its own."""
    sites = evidence.sites
    whole = evidence.block(sites.counted) if len(sites.counted) <= size else None
    for step in count(first_step):
        centre = np.random.default_rng([step, rank]).choice(sites.counted, 1)
        yield whole or evidence.block(nearest(sites.position, sites.counted, centre, size))


def objective(
    processes: Sequence[GaussianProcess], block: Block, step: int
) -> tuple[Tensor, list[Tensor]]:
    """Return each split's negative log posterior, and its gradient by each parameter in turn."""

    def of_split(split: int) -> tuple[Tensor, tuple[Tensor, ...]]:
        process, (pairs, y, noise) = processes[split], block.of_split(split)
        with torch.enable_grad(), full_precision(y.device):
            covariance = process.count_covariance(pairs, noise)
            loss = negative_log_likelihood(covariance, y) + process.penalty()
            return loss.detach(), torch.autograd.grad(loss, list(process.parameters()))

    losses, gradients = zip(*map_on_cores(of_split, range(len(processes))), strict=True)
    loss = torch.stack(losses)
    if not loss.isfinite().all():
        raise DivergedError(f"the likelihood is not finite at step {step}")
    return loss, [gradient for of_process in gradients for gradient in of_process]


class Adam:
    """``torch.optim.Adam``'s own update and state, without the compiler that its class imports."""

    def __init__(self, parameters: Sequence[Tensor], lr: float) -> None:
        self.parameters, self.first_lr = list(parameters), lr
        self.means = [torch.zeros_like(parameter) for parameter in parameters]
        self.squares = [torch.zeros_like(parameter) for parameter in parameters]
        self.steps = [parameter.new_zeros(()) for parameter in parameters]
        self._options: dict[str, Any] = {
            "eps": 1e-8,
            "weight_decay": 0,
            "amsgrad": False,
            "maximize": False,
            "fused": True,
        }

    @torch.no_grad()
    def step(self, gradients: list[Tensor], factor: float) -> None:
        rates: dict[str, Any] = {"lr": self.first_lr * factor, "beta1": BETAS[0], "beta2": BETAS[1]}
        options = rates | self._options
        adam(self.parameters, gradients, self.means, self.squares, [], self.steps, **options)

    def state_dict(self, factor: float) -> dict[str, Any]:
        """Return what ``torch.optim.Adam`` would, with the rate scheduled at ``factor``."""
        moments = zip(self.steps, self.means, self.squares, strict=True)
        state = [dict(zip(("step", "exp_avg", "exp_avg_sq"), own, strict=True)) for own in moments]
        group = {"lr": self.first_lr * factor, "initial_lr": self.first_lr, "betas": BETAS}
        group |= self._options | {"params": list(range(len(state)))}
        return {"state": dict(enumerate(state)), "param_groups": [group]}
