"""Where to count next: greedy reduction of the error variance on the uncounted links.

The intervals say how unsure each link is. Errors hang together as RoadField's posterior says, along
the routes of any fitted trips and, in a class with few counts or none, through the error that the
whole class shares.
"""

import logging
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

from confload.decisions.residuals import HalfWidths
from confload.decisions.variance import District, SharedErrors, greedy_picks
from confload.features.matrices import incidence, row_means
from confload.moved import former_names
from confload.nn.precision import full_precision
from confload.options import SuggestOptions
from confload.results import Estimates
from confload.roadfield.demand import Demand
from confload.roadfield.evidence import site_pairs
from confload.roadfield.gravity import Gravity
from confload.roadfield.process import GaussianProcess
from confload.roadfield.sites import Sites
from confload.roadfield.tiles import nearest, split_evenly

__getattr__ = former_names(__name__)

log = logging.getLogger(__name__)

_WHOLE = 3000  # Up to so many uncounted sites are weighed together.
_DISTRICT = (
    1000  # More are cut into districts of this size, which inform one another only by class.
)
_CONTEXT = 400  # The counts nearest to a district, which are all that shape its covariance.
_FAVOUR = 10  # How much more an extrapolated link matters, on request.
# By default, the say of errors in vehicles beside those in proportion. With seeds from 1000, a
# share of 0 lost to random counts in vehicles, and one of 0.5 lost to them in logs.
_VEHICLE_SHARE = 0.25
# Of the field's covariance, beside that of fitted flows. With seeds from 1000, all of it did worse.
_FIELD_SHARE = 1 / 3
_NOTABLE_CLASS = 0.01  # A class without counts comes first if it has this share of the links.


class LinkErrors(NamedTuple):
    """Each link's own error variance, that shared with its class, and how much it matters."""

    own: np.ndarray
    shared: np.ndarray
    importance: np.ndarray


def rank_sites(
    estimates: Estimates,
    sites: Sites,
    process: GaussianProcess,
    candidates: np.ndarray,
    options: SuggestOptions,
    gravity: Gravity | None = None,
) -> pd.DataFrame:
    """Return a row for each road to count, best first, named by one of its links.

    ``gain`` is the share of the uncounted links' error variance that the count removes, after the
    picks above it. ``candidates`` marks the links that may be picked, and a ``gravity`` model
    ties errors along its routes.
    """
    network, site = estimates.data.network, sites.of_link
    uncounted = np.isnan(estimates.observed)  # An old count may be worth repeating.
    sites = replace(sites, counted=np.unique(site[~uncounted]))
    unknown = np.setdiff1d(np.arange(len(sites)), sites.counted)
    allowed = np.flatnonzero(candidates & uncounted)[::-1]
    link, partner = np.full(len(sites), -1), np.arange(len(sites))
    link[site[allowed]] = allowed
    two_way = network.twin >= 0
    partner[site[two_way]] = site[network.twin[two_way]]
    errors = _link_errors(estimates, options)
    variance = np.bincount(site, errors.importance * errors.own)
    demand = None
    if gravity is not None:
        demand = Demand.fit(gravity, estimates.observed, estimates.data.groups)

    def district(members: np.ndarray) -> District:
        with full_precision(torch.device("cpu")):
            covariance = _posterior_covariance(process, sites, members)
        scale = (torch.tensor(variance[members]).float() / covariance.diagonal()).sqrt()
        covariance.mul_(scale).mul_(scale[:, None])
        if demand is not None:
            covariance = _with_routes(covariance, demand, site, members, errors.importance)
        other = pd.Index(members).get_indexer(partner[members])
        # A road whose directions fall into two districts is offered in one.
        offered = (other >= 0) | (members < partner[members]) | (link[partner[members]] < 0)
        other = np.where(other < 0, np.arange(len(members)), other)
        is_open = torch.tensor(offered & (link[members] >= 0))
        return District(covariance, torch.tensor(other), is_open)

    parts = split_evenly(sites.position, unknown, _WHOLE if len(unknown) <= _WHOLE else _DISTRICT)
    shared = _shared_errors(estimates, errors, link)
    picks = dict(
        islice(greedy_picks(parts, district, shared), options.number if len(unknown) else 0)
    )
    if len(picks) < options.number:
        log.info("Only %d uncounted roads can be suggested.", len(picks))
    whole = variance[unknown].sum() + (errors.importance * errors.shared).sum()
    rows = estimates.table.iloc[link[list(picks)]].reset_index(drop=True)
    gain = np.array(list(picks.values())) / (whole or 1)
    table = rows[["link_id", "source", "target"]].assign(gain=gain.round(8))
    table.insert(0, "rank", table.index + 1)
    return table.join(rows.filter(["name", "road_class", "basis"]))


def _link_errors(estimates: Estimates, options: SuggestOptions) -> LinkErrors:
    widths, uncounted = HalfWidths.of(estimates, final=True), np.isnan(estimates.observed)
    variance = ((widths.below + widths.above) / 2 / ndtri(1 - estimates.alpha / 2)) ** 2
    shared = np.zeros(len(variance))
    if (prior := estimates.pooled_assumptions) is not None:
        shared = (prior.weight * prior.common_sd**2).cpu().double().numpy()
    importance = np.ones(len(variance))
    if estimates.data.scale.logarithmic and uncounted.any():
        in_vehicles = np.exp(2 * (widths.centre - widths.centre.max()))
        in_vehicles *= variance[uncounted].sum() / (variance * in_vehicles)[uncounted].sum()
        share = 1 if "busy" in options.favour else _VEHICLE_SHARE
        importance = 1 - share + share * in_vehicles
    if "extrapolated" in options.favour:
        importance = importance * np.where(estimates.table["extrapolated"], _FAVOUR, 1)
    shared = np.minimum(shared, variance / 2) * uncounted
    return LinkErrors(variance - shared, shared, importance)


def _shared_errors(
    estimates: Estimates, errors: LinkErrors, link: np.ndarray
) -> SharedErrors | None:
    """Sum the errors up by class. ``link`` is a link of each site that may be picked."""
    if (prior := estimates.pooled_assumptions) is None:
        return None
    road_class = prior.road_class.cpu().numpy()
    links = np.bincount(road_class)
    importance = np.bincount(road_class, errors.importance * np.isnan(estimates.observed))
    variance = np.bincount(road_class, errors.importance * errors.shared) / importance.clip(1e-12)
    noise = np.bincount(road_class, errors.own) / links
    without_counts = np.bincount(road_class, estimates.assumed) > links / 2
    first = without_counts & (links >= _NOTABLE_CLASS * links.sum())
    return SharedErrors(road_class[link], variance, noise, importance, first)


def _with_routes(
    field: Tensor, demand: Demand, site: np.ndarray, members: np.ndarray, importance: np.ndarray
) -> Tensor:
    """Mix in the covariance of the fitted flows, and keep the sum of the variances as it is."""
    means = row_means(incidence(site, site.max() + 1).T)[members]
    scale = np.sqrt(np.bincount(site, importance)[members])
    mixed = torch.tensor(demand.covariance(means) * np.outer(scale, scale)).float()
    mixed.add_(field, alpha=_FIELD_SHARE)
    return mixed.mul_(field.trace() / mixed.trace())


@torch.no_grad()
def _posterior_covariance(process: GaussianProcess, sites: Sites, members: np.ndarray) -> Tensor:
    """Return the covariance of new counts, which depends on the others' places, not their loads."""
    counted = nearest(sites.position, sites.counted, members, _CONTEXT)
    both, n = np.concatenate([counted, members]), len(counted)
    joint = process.count_covariance(site_pairs(sites, both, both))
    factor = torch.linalg.cholesky(joint[:n, :n].double())
    explained = torch.linalg.solve_triangular(factor, joint[:n, n:].double(), upper=False).float()
    return torch.addmm(joint[n:, n:], explained.T, explained, alpha=-1)
