"""Decide which links stay, which loads count, and which links share a count."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from confload.network import Network, components
from confload.options import Zeros
from confload.reading.counts.zeros import apply_zeros

log = logging.getLogger(__name__)

_PAIRS = 100  # With fewer roads counted both ways, every link is needed to calibrate.


def filter_loads(network: Network, zeros: Zeros, drop_zones: bool, noise: float) -> Network:
    """Apply the options of :class:`~confload.data.LoadDataModule` that have these names."""
    network = apply_zeros(network, zeros)
    if drop_zones and network.zones.any():
        network = network.select(~network.connectors)
    if noise:
        factor = np.random.default_rng(0).lognormal(0, noise, len(network.links))
        network = network.with_load(network.load * factor)
    return network


def visible_network(network: Network, attributes: bool) -> Network:
    """Return the network as a model may see it: without ``attributes``, no zones either."""
    if attributes:
        return network
    nodes = network.nodes.drop(columns="zone", errors="ignore")
    return replace(network, nodes=nodes, attributes=pd.DataFrame())


def count_groups(network: Network, twins: bool) -> np.ndarray:
    """Label the links from 0, so that links which share a count share a label.

    Those are links with the same group, the two directions of an undirected row and, with
    ``twins``, reverse links with identical counts or, if roads are counted in both directions or
    not at all, with any counts.
    """
    links = np.arange(len(network.links))
    labels = [network.links[name] for name in ("link_id", "group") if name in network.links]
    first = [pd.Series(links).groupby(label).transform("first") for label in labels]
    partners = [np.where(found.isna(), links, found).astype(np.int64) for found in first]
    groups = _components(partners)
    if twins:
        twin = network.twin
        same = (twin >= 0) & (network.load == network.load[twin]) & (groups != groups[twin])
        if same.any():
            log.warning(
                "%d roads have the same count in both directions. Each is treated as one count, "
                "so that no direction is tested on what the other taught the model.",
                same.sum() // 2,
            )
        if _counted_in_pairs(network):
            same = (twin >= 0) & network.counted & network.counted[twin]
        groups = _components([*partners, np.where(same, twin, links)])
    return groups


def _counted_in_pairs(network: Network) -> bool:
    """Whether a counted link's reverse is counted far more often than an uncounted link's.

    Then a link that was held out alone would be easier to estimate than any that lacks a count.
    """
    paired = network.twin >= 0
    own, reverse = network.counted[paired], network.counted[network.twin[paired]]
    if reverse[own].sum() < 2 * _PAIRS or (~own).sum() < 10:
        return False
    return bool(reverse[own].mean() > reverse[~own].mean() + 0.5)


def _components(partners: list[np.ndarray]) -> np.ndarray:
    n = len(partners[0])
    return components(n, np.tile(np.arange(n), len(partners)), np.concatenate(partners))
