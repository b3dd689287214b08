"""The metrics as torchmetrics, which add up over batches and ranks."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from confload.metrics.intervals import check_bounds, covered, interval_score
from confload.metrics.slab import shuffled_slab_coverage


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
        check_bounds(lower, upper, target)
        return upper - lower


class IntervalScore(_LinkMean):
    """The mean :func:`interval_score`, which charges for both width and misses."""

    higher_is_better = False

    def __init__(self, alpha: float = 0.05, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.alpha = alpha

    def per_link(self, lower: Tensor, upper: Tensor, target: Tensor) -> Tensor:
        return interval_score(lower, upper, target, self.alpha)


class WorstSlabCoverage(Metric):
    """:func:`worst_slab_coverage` over all links seen, which it shuffles first."""

    full_state_update = False
    higher_is_better = True
    features: list[Tensor]
    hits: list[Tensor]

    def __init__(self, directions: int = 1000, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.directions, self.seed = directions, seed
        self.add_state("features", [], dist_reduce_fx="cat")
        self.add_state("hits", [], dist_reduce_fx="cat")

    def update(self, lower: Tensor, upper: Tensor, target: Tensor, features: Tensor) -> None:
        self.features.append(features)
        self.hits.append(covered(lower, upper, target))

    def compute(self) -> Tensor:
        features, hits = dim_zero_cat(self.features), dim_zero_cat(self.hits)
        return shuffled_slab_coverage(features, hits, self.directions, self.seed)
