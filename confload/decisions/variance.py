"""Greedy variance reduction: each count is placed where it tells most about all the other sites."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor


@dataclass(eq=False)
class District:
    """Uncounted sites with their joint uncertainty, which each pick lowers.

    Attributes:
        covariance: Of the counts that the sites would give, each times the root of its weight.
        partner: The site of each site's other direction, or itself. Both are counted together.
        open: Whether each site may still be picked.
    """

    covariance: Tensor
    partner: Tensor
    open: Tensor

    @cached_property
    def gains(self) -> Tensor:
        """By how much a count of each site would lower the sum of all variances; −1 if closed."""
        rows, other = self.covariance, self.partner
        own = torch.arange(len(rows))
        variance = rows.diagonal().relu() + 1e-12
        first = torch.linalg.vector_norm(rows, dim=1).square()
        gain = first / variance
        if (other != own).any():
            slope = rows[own, other] / variance
            second = first[other] - 2 * slope * (rows * rows[other]).sum(1) + slope**2 * first
            left = (variance[other] - slope**2 * variance).maximum(1e-3 * variance[other])
            gain += torch.where(other == own, 0, second.relu() / left)
        return torch.where(self.open, gain, -1)

    def pick(self, site: int) -> None:
        for counted in {site, int(self.partner[site])}:
            column = self.covariance[counted].clone()
            self.covariance.addr_(column, column, alpha=-1 / (float(column[counted]) + 1e-12))
            self.open[counted] = False
        self.__dict__.pop("gains", None)


def greedy_picks(
    parts: Sequence[np.ndarray], build: Callable[[np.ndarray], District]
) -> Iterator[tuple[int, float]]:
    """Yield the best site and its gain, again and again. Only districts with picks are kept."""
    best = np.array([float(build(part).gains.max()) if parts[1:] else 0 for part in parts])
    visited: dict[int, District] = {}
    while best[at := int(best.argmax())] >= 0:
        district = visited[at] = visited.get(at) or build(parts[at])
        gain, site = district.gains.max(0)
        if gain >= 0:
            yield int(parts[at][site]), float(gain)
            district.pick(int(site))
        best[at] = float(district.gains.max())
