"""Where to count next. The intervals say how unsure each link is, and the road field how links
hang together."""

import logging
from itertools import islice

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from confload.decisions.residuals import HalfWidths
from confload.decisions.variance import District, greedy_picks
from confload.moved import former_names
from confload.options import SuggestOptions
from confload.results import Estimates
from confload.roadfield.evidence import site_pairs
from confload.roadfield.process import GaussianProcess
from confload.roadfield.sites import Sites
from confload.roadfield.tiles import nearest, split_evenly

__getattr__ = former_names(__name__)

log = logging.getLogger(__name__)

_WHOLE = 3000  # Up to so many uncounted sites are weighed together.
_DISTRICT = 1000  # More are cut into districts of this size, which do not inform one another.
_CONTEXT = 400
_FAVOUR = 10  # How much more an extrapolated link matters, on request.


@torch.no_grad()
def rank_sites(
    estimates: Estimates,
    roads: Sites,
    field: GaussianProcess,
    candidates: np.ndarray,
    options: SuggestOptions,
) -> pd.DataFrame:
    """Return a row for each road to count, best first, named by one of its links.

    ``gain`` is the share of the uncounted links' error variance that the count removes, after the
    picks above it.
    """
    network = estimates.data.network
    site, paired = roads.of_link, network.twin >= 0
    counted = np.unique(site[network.counted])
    unknown = np.setdiff1d(np.arange(len(roads)), counted)
    allowed = np.flatnonzero(candidates & ~network.counted)
    link, partner = np.full(len(roads), -1), np.arange(len(roads))
    link[site[allowed[::-1]]] = allowed[::-1]
    partner[site[paired]] = site[network.twin[paired]]
    variance = np.bincount(site, _weighted_variance(estimates, options))

    def district(sites: np.ndarray) -> District:
        covariance = _posterior(
            field, roads, sites, nearest(roads.position, counted, sites, _CONTEXT)
        )
        factor = (torch.tensor(variance[sites]).float() / covariance.diagonal()).sqrt()
        other = pd.Index(sites).get_indexer(partner[sites])
        # A road whose directions fall into two districts is offered in one.
        offered = (other >= 0) | (sites < partner[sites]) | (link[partner[sites]] < 0)
        other = np.where(other < 0, np.arange(len(sites)), other)
        is_open = torch.tensor(offered & (link[sites] >= 0))
        return District(covariance * factor * factor[:, None], torch.tensor(other), is_open)

    parts = split_evenly(roads.position, unknown, _WHOLE if len(unknown) <= _WHOLE else _DISTRICT)
    picks = dict(islice(greedy_picks(parts, district), options.number if len(unknown) else 0))
    if len(picks) < options.number:
        log.info("Only %d uncounted roads can be suggested.", len(picks))
    rows = estimates.table.iloc[link[list(picks)]].reset_index(drop=True)
    gain = np.array(list(picks.values())) / (variance[unknown].sum() or 1)
    table = rows[["link_id", "source", "target"]].assign(gain=gain.round(8))
    table.insert(0, "rank", table.index + 1)
    return table.join(rows.filter(["name"]))


def _weighted_variance(estimates: Estimates, options: SuggestOptions) -> np.ndarray:
    widths = HalfWidths.of(estimates)
    width = widths.below + widths.above
    if "busy" in options.favour and estimates.data.scale.logarithmic:
        width *= np.exp(widths.centre - widths.centre.mean())
    extrapolated = estimates.table["extrapolated"] & ("extrapolated" in options.favour)
    return (width / width.mean()) ** 2 * np.where(extrapolated, _FAVOUR, 1)


def _posterior(
    field: GaussianProcess, roads: Sites, sites: np.ndarray, counted: np.ndarray
) -> Tensor:
    """Return the covariance of new counts, which depends on the others' places, not their loads."""
    both, n = np.concatenate([counted, sites]), len(counted)
    joint = field.count_covariance(site_pairs(roads, both, both))
    factor = torch.linalg.cholesky(joint[:n, :n].double())
    explained = torch.linalg.solve_triangular(factor, joint[:n, n:].double(), upper=False).float()
    return joint[n:, n:] - explained.T @ explained
