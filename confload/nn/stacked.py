"""What lets runs, folds and ensemble members train as one module and stay independent.

A module is written for one member, with a leading dimension of 1 on every parameter.
:func:`stack` then joins as many as are wanted.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn


def stack(build: Callable[[], nn.Module], seeds: Sequence[int]) -> nn.Module:
    """Build one member per seed, and join their parameters along the first dimension."""
    members = []
    for seed in seeds:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            members.append(build())
    for first, *others in zip(*(member.parameters() for member in members), strict=True):
        first.data = torch.cat([first.data, *(other.data for other in others)])
    return members[0]


def by_member(values: Tensor, like: Tensor) -> Tensor:
    """Shape one value per member to broadcast against ``like``."""
    return values.view(-1, *[1] * (like.ndim - 1))


def clip_gradients(module: nn.Module, limit: float) -> None:
    """Limit each member's gradient norm on its own; one shared norm would couple them."""
    gradients = [p.grad for p in module.parameters() if p.grad is not None]
    norm = torch.cat([gradient.flatten(1) for gradient in gradients], 1).norm(dim=1)
    factor = (limit / norm).clamp_max(1)
    for gradient in gradients:
        gradient.mul_(by_member(factor, gradient))


class Linear(nn.Module):
    """An affine map on (members, rows, channels). ``gain`` scales the initial weights."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        bound = gain / math.sqrt(inputs)
        self.weight = nn.Parameter(torch.empty(1, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(1, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x, self.weight)


class Noise:
    """Random draws from a separate stream per member.

    Made afresh from the seeds and the step, so a member draws the same numbers whether it runs
    alone or stacked, on one rank or several, straight through or resumed.

    Args:
        seeds: One per member.
        step: Selects the stream.
        device: Where to draw.
        copies: How many consecutive rows of the stack each member fills.
    """

    def __init__(
        self, seeds: Sequence[int], step: int, device: torch.device, copies: int = 1
    ) -> None:
        self.device, self.copies = device, copies
        home = torch.device("cpu") if device.type == "meta" else device
        self.generators = [
            torch.Generator(home).manual_seed((seed + step * 0x9E3779B1) % 2**32) for seed in seeds
        ]

    def uniform(self, *shape: int) -> Tensor:
        """Return draws on [0, 1) of shape (members, *shape)."""
        draws = torch.empty(len(self.generators), self.copies, *shape, device=self.device)
        for row, generator in zip(draws, self.generators, strict=True):
            row.uniform_(generator=generator)
        return draws.flatten(0, 1)


def dropout(x: Tensor, rate: float, noise: Noise | None) -> Tensor:
    """Apply inverted dropout, unless there is no ``noise``."""
    if noise is None or rate == 0:
        return x
    return x * noise.uniform(*x.shape[1:]).ge_(rate).div_(1 - rate).to(x.dtype)
