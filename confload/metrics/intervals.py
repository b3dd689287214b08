"""Metrics that are a mean over links."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from confload.conformal.quantile import exact_alpha
from confload.errors import require


def _check(lower: Tensor, upper: Tensor, target: Tensor) -> None:
    shapes = [tuple(part.shape) for part in (lower, upper, target)]
    require(len(set(shapes)) == 1, f"bounds and targets must have one shape, got {shapes}.")
    require(
        not any(part.isnan().any() for part in (lower, upper, target)),
        "bounds or targets contain NaN. Measure only links with a known load.",
    )


def covered(lower: Tensor, upper: Tensor, target: Tensor) -> Tensor:
    """Return lower ≤ y ≤ upper for each link.

    >>> covered(torch.zeros(2), torch.ones(2), torch.tensor([1.0, 2.0]))
    tensor([ True, False])
    """
    _check(lower, upper, target)
    return (lower <= target) & (target <= upper)


def interval_score(lower: Tensor, upper: Tensor, target: Tensor, alpha: float) -> Tensor:
    """Return the width plus 2/α times the distance by which y is missed, for each link.

    >>> interval_score(torch.zeros(2), torch.ones(2), torch.tensor([1.0, 2.0]), alpha=0.1)
    tensor([ 1., 21.])
    """
    _check(lower, upper, target)
    miss = (lower - target).clamp_min(0) + (target - upper).clamp_min(0)
    return upper - lower + float(2 / exact_alpha(alpha)) * miss


class _LinkMean(Metric):
    full_state_update = False
    total: Tensor
    links: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("links", torch.tensor(0), dist_reduce_fx="sum")

    @abstractmethod
    def per_link(self, lower: Tensor, upper: Tensor, target: Tensor) -> Tensor: ...

    def update(self, lower: Tensor, upper: Tensor, target: Tensor) -> None:
        self.total += self.per_link(lower, upper, target).sum()
        self.links += target.numel()

    def compute(self) -> Tensor:
        return self.total / self.links


class Coverage(_LinkMean):
    """The share of links whose interval holds the truth."""

    higher_is_better = True

    def per_link(self, lower: Tensor, upper: Tensor, target: Tensor) -> Tensor:
        return covered(lower, upper, target)


class Width(_LinkMean):
    """The mean of upper − lower, which the paper calls inefficiency."""

    higher_is_better = False

    def per_link(self, lower: Tensor, upper: Tensor, target: Tensor) -> Tensor:
        _check(lower, upper, target)
        return upper - lower


class IntervalScore(_LinkMean):
    """The mean :func:`interval_score`, which charges for both width and misses."""

    higher_is_better = False

    def __init__(self, alpha: float = 0.05, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.alpha = alpha

    def per_link(self, lower: Tensor, upper: Tensor, target: Tensor) -> Tensor:
        return interval_score(lower, upper, target, self.alpha)
