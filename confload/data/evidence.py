"""Hand RoadField each split's training loads, and no others."""

from functools import partial

import numpy as np

from confload.cores import map_on_cores
from confload.data.dataset import LoadData
from confload.data.splits import Role
from confload.roadfield.demand import Demand
from confload.roadfield.drift import Drift
from confload.roadfield.evidence import Evidence, Loads, standardised
from confload.roadfield.gravity import Gravity
from confload.roadfield.sites import Sites


def gather_evidence(data: LoadData, sites: Sites, gravity: Gravity | None = None) -> Evidence:
    """Return a row per split or, for a panel, per field and split, with the level's rows first.

    Any ``gravity`` model is fitted to each split's loads, and gives its prior mean a drift.
    """
    seeds, folds = data.seeds.ravel().tolist(), data.seeds.shape[1]
    if (panel := data.panel) is None:
        (mean, sd), known = data.moments, data.has(Role.TRAIN)
        drifts = []
        if gravity is not None:
            drifts = list(map_on_cores(partial(_drift, data, sites, gravity), known))
            mean = mean + np.stack([drift.shift for drift in drifts])
        loads = standardised(data.target, known, mean, sd, _count_variance(data))
        return Evidence(sites, loads, mean, sd, seeds, folds, [drift.features for drift in drifts])
    values = np.stack([lessons.fields() for lessons in panel.lessons], axis=1)
    noise = np.zeros_like(values)
    noise[0] = [lessons.noise for lessons in panel.lessons]
    values, noise = (rows.reshape(-1, len(data.groups)) for rows in (values, noise))
    mean, sd = np.nanmean(values, axis=1, keepdims=True), np.nanstd(values, axis=1, keepdims=True)
    sd[sd == 0] = 1
    loads = standardised(values, ~np.isnan(values), mean, sd, noise)
    return Evidence(sites, loads, mean, sd, seeds * panel.field_count, folds)


def validation_loads(data: LoadData, evidence: Evidence) -> Loads:
    """Return the validation counts by site, in the rows of the level."""
    known, level = np.zeros_like(evidence.on_links.known), data.has(Role.VAL)
    known[: len(level)] = level
    loads = standardised(data.target, known, evidence.prior_mean, evidence.prior_sd)
    return loads.by_site(evidence.sites)


def _drift(data: LoadData, sites: Sites, gravity: Gravity, known: np.ndarray) -> Drift:
    load, target = (np.where(known, values, np.nan) for values in (data.network.load, data.target))
    flows = Demand.fit(gravity, load, data.groups).left_out_flows(data.groups)
    return Drift.of(sites, flows, target)


def _count_variance(data: LoadData) -> np.ndarray | float:
    """Return how unsure each link's load is as an annual average, where short counts say so."""
    if data.network.counts is None:
        return 0.0
    observations = data.network.observations
    if "variance" not in observations.table or not observations.table["variance"].any():
        return 0.0
    variance = observations.loads().groupby("link")["variance"].min()
    return (
        variance.reindex(range(len(data.groups)), fill_value=0.0).to_numpy()
        * data.scale.logarithmic
    )
