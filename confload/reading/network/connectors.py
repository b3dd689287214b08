"""Find a travel model's zones from the class of their connectors, where no node is marked."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from confload.doubts import doubt, pasted, state
from confload.errors import require
from confload.network import Network
from confload.options.assignments import CONNECTOR

_LISTED_CLASSES = 20  # More would bury the message.
# A class looks like connectors if nearly all its links are two-way spokes, from a node that only
# this class touches to a road. Driveways do that too, but each alone, and most zones have several.
_SPOKE_SHARE, _FEWEST_ZONES, _SPOKES_PER_ZONE = 0.95, 10, 1.2
_NAME = re.compile("centroid|connector")


def with_zones(network: Network, classes: Sequence[str]) -> Network:
    """Mark the nodes that only links of these ``classes`` touch as zones."""
    if not classes:
        return network
    road_class = _road_class(network)
    known = sorted(road_class.dropna().unique())
    for name in classes:
        require(
            name in known,
            f"--meaning {name}={CONNECTOR} names no road class. "
            + (
                f"The classes are {', '.join(known[:_LISTED_CLASSES])}."
                if known
                else "Name their column with --column links.class=NAME."
            ),
        )
    is_connector = road_class.isin(classes).to_numpy(int)
    zones, listed = _sole_label(network, is_connector) == 1, ", ".join(classes)
    require(
        zones.any(),
        f"no node is touched by the class {listed} alone, as a zone is by its connectors. Correct "
        "--meaning.",
    )
    state(f"Zones: the {zones.sum():,} nodes that only links of the class {listed} touch")
    return replace(network, nodes=network.nodes.assign(zone=network.zones | zones))


def doubt_connectors(network: Network) -> None:
    """Raise a doubt for each class that looks like connectors, unless zones are marked."""
    if network.zones.any() or "road_class" not in network.attributes:
        return
    for name, links in _like_connectors(network).items():
        if "=" not in name:  # Such a name cannot be given to --meaning.
            option = ("--meaning", f"{name}={CONNECTOR}")
            doubt(
                "unmarked-zones",
                f"The {links:,} links of the class {name} look like zone connectors, and are "
                "taken as roads: traffic may cut through them, and counts may be suggested there.",
                f"If they are connectors, add {pasted(*option)}.",
                option,
            )


def _road_class(network: Network) -> pd.Series:
    return network.attributes.get("road_class", pd.Series([], dtype="str"))


def _sole_label(network: Network, label: np.ndarray) -> np.ndarray:
    """Return for each node the ``label`` that all of its links have, or −1 if they differ."""
    sole = np.full(len(network.nodes), -1)
    sole[network.source] = sole[network.target] = label
    differs = [end[sole[end] != label] for end in (network.source, network.target)]
    sole[np.concatenate(differs)] = -1
    return sole


def _like_connectors(network: Network) -> dict[str, int]:
    """Return each class that looks like connectors, and its number of links."""
    label, names = pd.factorize(_road_class(network))

    def by_class(labels: np.ndarray) -> np.ndarray:
        return np.bincount(labels[labels >= 0], minlength=len(names))

    sole = _sole_label(network, label)
    is_spoke = (sole[network.source] != sole[network.target]) & (network.twin >= 0)
    links, zones, spokes = by_class(label), by_class(sole), by_class(label[is_spoke])
    shaped = (zones >= _FEWEST_ZONES) & (spokes / links >= _SPOKE_SHARE)
    several = spokes / 2 >= _SPOKES_PER_ZONE * zones
    uncounted = by_class(label[network.counted]) == 0
    return {
        names[at]: int(links[at])
        for at in np.flatnonzero(shaped)
        if _NAME.search(names[at]) or (several[at] and uncounted[at])
    }
