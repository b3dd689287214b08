"""Choose where to count next, by greedy variance reduction under the road field's covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from confload.data.roads import Roads
from confload.data.tiles import nearest, split_evenly
from confload.decisions.residuals import Reach
from confload.nn.field import Evidence, FieldNet, Sites
from confload.results import Estimates

_WHOLE = 4000  # Up to so many uncounted sites are weighed together.
_DISTRICT = 1200  # More are cut into districts of this size, which do not inform one another.
_CONTEXT = 500
_FAVOUR = 10  # How much more an extrapolated link matters, on request.
import os

POW = float(os.environ.get("POW", 1))
MIX = float(os.environ.get("MIX", 1))


@dataclass(eq=False)
class District:
    """Uncounted sites with their joint uncertainty, which each pick lowers.

    Attributes:
        covariance: Of the counts that the sites would give, each times the root of its weight.
        partner: The site of each site's other direction, or itself.
        open: Whether each site may still be picked.
    """

    covariance: Tensor
    partner: Tensor
    open: Tensor

    @cached_property
    def gains(self) -> Tensor:
        """Return by how much a count of both directions would lower the sum of all variances."""
        rows, other = self.covariance, self.partner
        own = torch.arange(len(rows))
        variance = rows.diagonal() + 1e-12
        first = rows.square().sum(1)
        slope = rows[own, other] / variance
        # What the other direction still adds, once this one is known.
        second = first[other] - 2 * slope * (rows * rows[other]).sum(1) + slope**2 * first
        left = (variance[other] - slope**2 * variance).maximum(1e-3 * variance[other])
        gain = first / variance + torch.where(other == own, 0, second.relu() / left)
        return torch.where(self.open, gain, -1)

    def pick(self, site: int) -> None:
        for counted in {site, int(self.partner[site])}:
            column = self.covariance[counted].clone()
            self.covariance.addr_(column, column, alpha=-1 / (float(column[counted]) + 1e-12))
            self.open[counted] = False
        del self.gains


@torch.no_grad()
def next_counts(
    estimates: Estimates,
    roads: Roads,
    field: FieldNet,
    number: int,
    candidates: np.ndarray | None = None,
    favour_extrapolated: bool = False,
) -> pd.Series:
    """Return the best roads to count, in order: one link's number for each, and its gain.

    A gain is the share of all uncounted links' error variance that the count removes, after the
    picks before it. There may be fewer than ``number`` if the candidates run out.

    Args:
        estimates: Their intervals give each link's uncertainty.
        roads: The sites.
        field: A covariance with one member. It says how errors hang together.
        number: How many roads to choose.
        candidates: The links that may be chosen; by default all that have no count.
        favour_extrapolated: Give more weight to links that are unlike any counted link.
    """
    network, site, reach = estimates.data.network, roads.site, Reach.of(estimates)
    counted = np.unique(site[network.counted])
    unknown = np.setdiff1d(np.arange(len(roads)), counted)
    weight = (
        np.exp(POW * (reach.centre - reach.centre.mean()))
        if estimates.data.scale.logarithmic
        else 1
    )
    if favour_extrapolated:
        weight = weight * np.where(estimates.table["extrapolated"], _FAVOUR, 1)
    variance = np.bincount(site, weight * (reach.below + reach.above) ** 2)
    allowed = np.flatnonzero(~network.counted & (True if candidates is None else candidates))
    link = np.full(len(roads), -1)
    link[site[allowed[::-1]]] = allowed[::-1]
    partner = np.arange(len(roads))
    partner[site[network.twin >= 0]] = site[network.twin[network.twin >= 0]]
    # Both directions of a road lie in one place, so that they mostly share a district.
    parts = split_evenly(roads.place, unknown, _WHOLE if len(unknown) <= _WHOLE else _DISTRICT)

    def district(sites: np.ndarray) -> District:
        covariance = _posterior(field, roads, sites, nearest(roads.place, counted, sites, _CONTEXT))
        factor = (
            torch.tensor(variance[sites], dtype=torch.float32).div(covariance.diagonal()).sqrt()
        )
        local = pd.Index(sites).get_indexer(partner[sites])
        other = torch.tensor(np.where(local < 0, np.arange(len(sites)), local))
        is_open = torch.tensor(
            (link[sites] >= 0)
            & ((local >= 0) | (sites < partner[sites]) | np.isin(partner[sites], counted))
        )
        return District(covariance * factor * factor[:, None], other, is_open)

    best = np.array(
        [float(district(sites).gains.max()) if len(parts) > 1 else 1 for sites in parts]
    )
    visited: dict[int, District] = {}
    picks: dict[int, float] = {}
    while len(picks) < number and len(unknown) and best[at := int(best.argmax())] >= 0:
        here = visited[at] = visited.get(at) or district(parts[at])
        gain, local = here.gains.max(0)
        if gain >= 0:
            picks[int(link[parts[at][local]])] = float(gain) / variance[unknown].sum()
            here.pick(int(local))
        best[at] = float(here.gains.max())
    return pd.Series(picks, name="gain", dtype=float)


def _posterior(field: FieldNet, roads: Roads, sites: np.ndarray, counted: np.ndarray) -> Tensor:
    """Return the covariance of new counts at ``sites``. It depends on where, not what, was counted."""
    both = np.concatenate([counted, sites])
    where = Sites(torch.tensor(roads.features[both]), torch.tensor(roads.place[both]))
    known = torch.ones(1, len(both))
    joint = field.joint(Evidence(where, torch.tensor(roads.kinship(both, both)), known, 0 * known))[
        0
    ]
    n = len(counted)
    factor = torch.linalg.cholesky(joint[:n, :n].double())
    explained = torch.linalg.solve_triangular(factor, joint[:n, n:].double(), upper=False).float()
    return joint[n:, n:] - explained.T @ explained
