"""Blend a model's outputs with the prior for road classes that it has hardly seen.

The estimates move before calibration, by each split's training loads alone. The intervals widen
after it, and never narrow. So whatever was guaranteed for links like the counted ones still is.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from confload.data import Role
from confload.data.dataset import LoadData
from confload.features.continuity import highest_at_nodes
from confload.features.dead_ends import DeadEnds
from confload.features.description import Description
from confload.features.hierarchy import Hierarchy, class_column
from confload.network import Network
from confload.results.class_prior import class_levels, may_be_neglected, overrules, within_class

_DEGREES = 30  # The prior's errors have slightly heavier tails than a Gaussian's.
_MINOR_RANK = 0.5  # A minor class lies so far below the counts, and no further above the median.
_SIZE_SLOPE = 0.25  # The log load at a dead end's exit, by the log of the street length behind it.
_SHARE_SLOPE = 0.5  # Inside it, a link's load falls with the root of the share that it serves.
_BY_SPLIT = ("shift", "weight", "variance", "common_sd", "link_sd")


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What the prior adds, on the model's scale. All but ``road_class`` are (splits, links).

    Attributes:
        shift: What is added to the model's outputs.
        weight: The prior's say, from 0 to 1.
        variance: What it adds to the variance of the estimate.
        common_sd: The error that the link shares with its whole class, by the prior.
        link_sd: Its own error besides.
        road_class: Each link's class or tier, from 0.
    """

    shift: Tensor
    weight: Tensor
    variance: Tensor
    common_sd: Tensor
    link_sd: Tensor
    road_class: Tensor

    def of_splits(self, splits: slice, device: torch.device) -> "Assumptions":
        rows = {name: getattr(self, name)[splits].to(device) for name in _BY_SPLIT}
        return Assumptions(**rows, road_class=self.road_class)

    def pooled(self, weight: Tensor) -> "Assumptions":
        """Return one row: the sum over the splits, each times its ``weight`` for the link."""
        rows = {name: (getattr(self, name) * weight).sum(0) for name in _BY_SPLIT}
        return Assumptions(**rows, road_class=self.road_class)

    def widen(
        self, mean: Tensor, bounds: tuple[Tensor, Tensor], alpha: float
    ) -> tuple[Tensor, Tensor]:
        """Add the prior's variance to that which calibrated ``bounds`` stand for."""
        added = float(stdtrit(_DEGREES, 1 - alpha / 2)) ** 2 * self.variance
        below, above = (
            ((1 - self.weight) * (side - mean).square() + added).sqrt() for side in bounds
        )
        lower, upper = bounds
        touched = (self.weight > 0) & (upper - lower).isfinite()
        return (
            torch.where(touched, lower.minimum(mean - below), lower),
            torch.where(touched, upper.maximum(mean + above), upper),
        )

    def state_dict(self) -> dict[str, Any]:
        return {declared.name: getattr(self, declared.name).cpu() for declared in fields(self)}


def assume(data: LoadData, description: Description, outputs: Tensor) -> Assumptions | None:
    """Return what the prior adds to ``outputs``, or None if it has no say anywhere."""
    if not data.scale.logarithmic or not may_be_neglected(description.network, data.groups):
        return None
    hierarchy, estimates = (
        Hierarchy.of(description),
        outputs[: data.seeds.size, :, 0].cpu().double().numpy(),
    )
    splits = zip(estimates, data.has(Role.TRAIN), strict=True)
    rows = [_of_split(data, hierarchy, estimate, known) for estimate, known in splits]
    found = {
        name: torch.tensor(np.array([row[name] for row in rows], np.float32)) for name in _BY_SPLIT
    }
    if not found["weight"].any():
        return None
    return Assumptions(**found, road_class=torch.tensor(hierarchy.of_link, dtype=torch.int32))


def assumed_links(network: Network, pooled: Assumptions | None) -> np.ndarray:
    """Mark the classes without counts or, without classes, where the prior has most of the say."""
    if (road_class := class_column(network)) is not None:
        return ~road_class.isin(road_class[network.counted].unique()).to_numpy()
    if pooled is None:
        return np.zeros(len(network.links), bool)
    return (pooled.weight.cpu().numpy() > 1 / 2) & ~network.counted


def overruled_counts(network: Network, prior: Assumptions | None, known: np.ndarray) -> np.ndarray:
    """Mark the ``known`` links whose counts the prior overrules; both are (splits, links)."""
    if prior is None or class_column(network) is None:
        return np.zeros_like(known)
    return known & overrules(prior.weight.cpu().numpy())


def _of_split(
    data: LoadData, hierarchy: Hierarchy, estimate: np.ndarray, known: np.ndarray
) -> dict[str, np.ndarray]:
    deviation = within_class(hierarchy, estimate)
    classes = class_levels(hierarchy, known, (data.target - deviation)[known], data.groups[known])
    weight, level, common_sd, link_sd = (values[hierarchy.of_link] for values in classes)
    prior = level + deviation
    around = estimate + weight * (prior - estimate)
    rank = hierarchy.rank[hierarchy.of_link]
    # The dead ends of other classes are where the map was cut out.
    minor = rank <= min(np.median(rank[known]) - _MINOR_RANK, np.median(rank) + _MINOR_RANK)
    dead_end = _dead_end_loads(data.network, hierarchy.dead_ends, level, around)
    gap = np.where(minor & ~np.isnan(dead_end), dead_end, prior) - estimate
    # That of a mixture: with a partial say, either of two estimates may be the right one.
    variance = weight * (common_sd**2 + link_sd**2 + (1 - weight) * gap**2)
    values = (weight * gap, weight, variance, common_sd, link_sd)
    return dict(zip(_BY_SPLIT, values, strict=True))


def _dead_end_loads(
    network: Network, dead_ends: DeadEnds, level: np.ndarray, around: np.ndarray
) -> np.ndarray:
    """Load a dead end by the street length that it serves, below the street that it leaves.

    Other links get NaN. ``level`` is that of each link's class, and ``around`` its own estimate.
    """
    served, share, exit_node = dead_ends
    streets = (exit_node < 0) & ~network.connectors
    quietest = -highest_at_nodes(network, np.where(streets, -around, -np.inf))
    at_exit = np.minimum(level + _SIZE_SLOPE * np.log(served / share), quietest[exit_node])
    return np.where(network.connectors, np.nan, at_exit + _SHARE_SLOPE * np.log(share))
