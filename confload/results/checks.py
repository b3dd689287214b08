"""Intervals for counted links that had no part in them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from confload.data import Role

if TYPE_CHECKING:
    from confload.results.estimates import Estimates

CHECK_PARTS = 5  # Without folds or test links, calibration links check each other in parts.


class HeldOut(NamedTuple):
    """Intervals for counted links that neither trained their model nor calibrated themselves."""

    links: Tensor
    prediction: Tensor
    lower: Tensor
    upper: Tensor
    target: Tensor


def cross_checked(estimates: "Estimates") -> tuple[Tensor, Tensor]:
    """Calibrate each part of the calibration links on the other parts."""
    parts = estimates.has(Role.CALIB)
    if estimates.folds == 1:
        groups = estimates.tensor(estimates.data.groups)
        part = torch.searchsorted(groups[parts[0]].unique(), groups) % CHECK_PARTS
        parts = parts & (part == estimates.tensor(np.arange(CHECK_PARTS))[:, None])
    lower, upper = estimates.calibrator(pooled=True).split(parts.any(0) & ~parts, estimates.alpha)
    own = parts.int().argmax(0, keepdim=True)
    return lower.gather(0, own)[0], upper.gather(0, own)[0]


def held_out(estimates: "Estimates") -> HeldOut:
    tested = estimates.has_test_set
    links = estimates.has(Role.TEST if tested else Role.CALIB).any(0).nonzero()[:, 0]
    lower, upper = estimates.bounds if tested else cross_checked(estimates)
    rows = estimates.pooled.mean[0], lower, upper, estimates.target
    return HeldOut(links, *(row[links] for row in rows))
