"""Where to count next. The intervals say how unsure each link is, and the road field how links
hang together."""

import logging
from itertools import islice

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from confload.data import LoadDataModule
from confload.data.roads import KINDS, Roads
from confload.data.tiles import nearest, split_evenly
from confload.decisions.candidates import candidate_links
from confload.decisions.residuals import Reach
from confload.decisions.variance import District, greedy_picks
from confload.models import LoadModel, RoadField
from confload.nn.field import Evidence, FieldNet, Sites
from confload.options import SuggestOptions
from confload.results import Estimates

log = logging.getLogger(__name__)

_WHOLE = 3000  # Up to so many uncounted sites are weighed together.
_DISTRICT = 1000  # More are cut into districts of this size, which do not inform one another.
_CONTEXT = 400
_FAVOUR = 10  # How much more an extrapolated link matters, on request.


@torch.no_grad()
def suggest_counts(
    estimates: Estimates, model: LoadModel, datamodule: LoadDataModule, options: SuggestOptions
) -> pd.DataFrame:
    """Return a row for each road to count, best first, named by one of its links.

    ``gain`` is the share of the uncounted links' error variance that the count removes, after the
    picks above it.
    """
    network, roads = estimates.data.network, datamodule.roads
    site, paired = roads.site, network.twin >= 0
    counted = np.unique(site[network.counted])
    unknown = np.setdiff1d(np.arange(len(roads)), counted)
    allowed = np.flatnonzero(candidate_links(datamodule, options.candidates) & ~network.counted)
    link, partner = np.full(len(roads), -1), np.arange(len(roads))
    link[site[allowed[::-1]]] = allowed[::-1]
    partner[site[paired]] = site[network.twin[paired]]
    variance = np.bincount(site, _weighted_variance(estimates, options))
    field = _field(model, roads)

    def district(sites: np.ndarray) -> District:
        covariance = _posterior(field, roads, sites, nearest(roads.place, counted, sites, _CONTEXT))
        factor = (torch.tensor(variance[sites]).float() / covariance.diagonal()).sqrt()
        other = pd.Index(sites).get_indexer(partner[sites])
        # A road whose directions fall into two districts is offered in one.
        offered = (other >= 0) | (sites < partner[sites]) | (link[partner[sites]] < 0)
        other = np.where(other < 0, np.arange(len(sites)), other)
        is_open = torch.tensor(offered & (link[sites] >= 0))
        return District(covariance * factor * factor[:, None], torch.tensor(other), is_open)

    parts = split_evenly(roads.place, unknown, _WHOLE if len(unknown) <= _WHOLE else _DISTRICT)
    picks = dict(islice(greedy_picks(parts, district), options.number if len(unknown) else 0))
    if len(picks) < options.number:
        log.info("Only %d uncounted roads can be suggested.", len(picks))
    rows = estimates.table.iloc[link[list(picks)]].reset_index(drop=True)
    gain = np.array(list(picks.values())) / (variance[unknown].sum() or 1)
    table = rows[["link_id", "source", "target"]].assign(gain=gain.round(8))
    table.insert(0, "rank", table.index + 1)
    return table.join(rows.filter(["name"]))


def _weighted_variance(estimates: Estimates, options: SuggestOptions) -> np.ndarray:
    reach = Reach.of(estimates)
    width = reach.below + reach.above
    if "busy" in options.favour and estimates.data.scale.logarithmic:
        width *= np.exp(reach.centre - reach.centre.mean())
    extrapolated = estimates.table["extrapolated"] & ("extrapolated" in options.favour)
    return (width / width.mean()) ** 2 * np.where(extrapolated, _FAVOUR, 1)


def _field(model: LoadModel, roads: Roads) -> FieldNet:
    """Return the mean of the model's fields or, without any for these roads, an untrained one."""
    field = FieldNet(roads.features.shape[1], KINDS)
    if isinstance(model, RoadField) and model.knows(roads):
        field.load_state_dict({k: v.mean(0, True) for k, v in model.net.state_dict().items()})
    return field


def _posterior(field: FieldNet, roads: Roads, sites: np.ndarray, counted: np.ndarray) -> Tensor:
    """Return the covariance of new counts, which depends on the others' places, not their loads."""
    both, n = np.concatenate([counted, sites]), len(counted)
    where = Sites(torch.tensor(roads.features[both]), torch.tensor(roads.place[both]))
    known = torch.ones(1, len(both))
    kinship = torch.from_numpy(roads.kinship(both, both))
    joint = field.joint(Evidence(where, kinship, known, 0 * known))[0]
    factor = torch.linalg.cholesky(joint[:n, :n].double())
    explained = torch.linalg.solve_triangular(factor, joint[:n, n:].double(), upper=False).float()
    return joint[n:, n:] - explained.T @ explained
