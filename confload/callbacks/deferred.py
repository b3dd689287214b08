"""Put the dropout passes off until a method asks for them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from confload.models.task import LoadTask
from confload.progress import in_stage
from confload.results import Estimates
from confload.results.calibration import choose_epsilon


def deferred_spread(
    model: LoadTask, outputs: Tensor, passes: int, alpha: float
) -> Callable[[], Tensor]:
    """Return a function that gives the σ + ε which the fit would have measured; (splits, links).

    It works on all patches, since the other ranks may be gone by then.
    """
    datamodule = model.datamodule

    @cache
    @torch.no_grad()
    def measure() -> Tensor:
        placed, sigma = model.to(outputs.device), torch.zeros_like(outputs[..., 0])
        for batch in in_stage("Measuring the spread", datamodule.all_patches()):
            sigma[:, batch.links[batch.owned]] = placed.spread(batch, passes)[:, batch.owned]
        return sigma + choose_epsilon(datamodule.data, outputs[..., 0], sigma, alpha)

    return measure


def with_deferred_spread(estimates: Estimates, measure: Callable[[], Tensor]) -> Estimates:
    """Return estimates that ``measure`` their spread when they first need it, which may be now."""

    def of_run() -> Tensor:
        return measure().view(estimates.data.roles.shape)[estimates.run]

    return replace(estimates, measure_spread=of_run).using()
