"""Greedy variance reduction: each count is placed where it tells most about all the other sites."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from confload.cores import map_on_cores, one_thread_each

_KEPT_DISTRICTS = 12  # With more, a district is built anew if it gets a pick, to save memory.
_LEAST_LEFT = 1e-3  # Of a direction's variance, once the other is counted. Less is rounding.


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
            left = (variance[other] - slope**2 * variance).maximum(_LEAST_LEFT * variance[other])
            gain += torch.where(other == own, 0, second.relu() / left)
        return torch.where(self.open, gain, -1)

    def pick(self, site: int) -> None:
        for counted in {site, int(self.partner[site])}:
            column = self.covariance[counted].clone()
            self.covariance.addr_(column, column, alpha=-1 / (float(column[counted]) + 1e-12))
            self.open[counted] = False
        self.__dict__.pop("gains", None)


@dataclass(eq=False)
class SharedErrors:
    """The error that all links of a class have in common, which a count on any of them lowers.

    Attributes:
        of_site: Each site's class.
        variance: Each class's common variance s².
        noise: The variance v of a count around the class's level.
        importance: The summed weight W of its uncounted links.
        first: Until each of these classes has a pick, only they are offered.
    """

    of_site: np.ndarray
    variance: np.ndarray
    noise: np.ndarray
    importance: np.ndarray
    first: np.ndarray

    def __post_init__(self) -> None:
        self._waiting = self.first.copy()

    def gains(self) -> np.ndarray:
        """Return W·s⁴ / (s² + v) for each site."""
        return (self.importance * self.variance**2 / (self.variance + self.noise))[self.of_site]

    def offered(self, is_open: np.ndarray) -> np.ndarray:
        waiting = is_open & self._waiting[self.of_site]
        return is_open & self.first[self.of_site] if waiting.any() else is_open

    def pick(self, site: int) -> None:
        own = self.of_site[site]
        self.variance[own] *= self.noise[own] / (self.variance[own] + self.noise[own])
        self._waiting[own] = False


def greedy_picks(
    parts: Sequence[np.ndarray],
    build: Callable[[np.ndarray], District],
    shared: SharedErrors | None = None,
) -> Iterator[tuple[int, float]]:
    """Yield the best site and its gain, again and again."""
    sites = len(shared.of_site) if shared else max(part.max() for part in parts) + 1
    local, part_of, kept = np.full(sites, -1.0), np.zeros(sites, int), dict[int, District]()

    def first_look(part: np.ndarray) -> tuple[Tensor, District | None]:
        district = build(part)
        return district.gains, district if len(parts) <= _KEPT_DISTRICTS else None

    for at, (gains, district) in enumerate(map_on_cores(first_look, parts)):
        local[parts[at]], part_of[parts[at]] = gains.numpy(), at
        kept |= {at: district} if district else {}
    while (is_open := local >= 0).any():
        total = local + shared.gains() if shared else local
        site = int(np.where(shared.offered(is_open) if shared else is_open, total, -1).argmax())
        yield site, float(total[site])
        at = int(part_of[site])
        with one_thread_each():
            district = kept[at] = kept.get(at) or build(parts[at])
            district.pick(int(np.flatnonzero(parts[at] == site)[0]))
            local[parts[at]] = district.gains.numpy()
        if shared:
            shared.pick(site)
