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
    zones, listed = _own_nodes(network, road_class.isin(classes).to_numpy()), ", ".join(classes)
    require(
        zones.any(),
        f"no node is touched by the class {listed} alone, as a zone is by its connectors. Correct "
        "--meaning.",
    )
    state(f"Zones: the {zones.sum():,} nodes that only links of the class {listed} touch")
    return replace(network, nodes=network.nodes.assign(zone=network.zones | zones))


def doubt_connectors(network: Network) -> None:
    """Raise a doubt for each class that looks like connectors, unless zones are marked."""
    if network.zones.any():
        return
    code, names = pd.factorize(_road_class(network))
    sizes = np.bincount(code[code >= 0], minlength=len(names))
    for label in np.flatnonzero(sizes >= 2 * _FEWEST_ZONES):
        name, links = names[label], code == label
        if "=" not in name and _look_like_connectors(network, links, bool(_NAME.search(name))):
            option = ("--meaning", f"{name}={CONNECTOR}")
            doubt(
                "unmarked-zones",
                f"The {links.sum():,} links of the class {name} look like zone connectors, and are "
                "taken as roads: traffic may cut through them, and counts may be suggested there.",
                f"If they are connectors, add {pasted(*option)}.",
                option,
            )


def _road_class(network: Network) -> pd.Series:
    return network.attributes.get("road_class", pd.Series([], dtype="str"))


def _own_nodes(network: Network, links: np.ndarray) -> np.ndarray:
    """Return which nodes are touched by these links, and by no other."""
    own = np.zeros(len(network.nodes), bool)
    own[network.source[links]] = own[network.target[links]] = True
    own[network.source[~links]] = own[network.target[~links]] = False
    return own


def _look_like_connectors(network: Network, links: np.ndarray, so_named: bool) -> bool:
    zones = _own_nodes(network, links)
    spokes = (zones[network.source] != zones[network.target]) & (network.twin >= 0)
    if zones.sum() < _FEWEST_ZONES or spokes[links].mean() < _SPOKE_SHARE:
        return False
    several = spokes.sum() / 2 >= _SPOKES_PER_ZONE * zones.sum()
    return so_named or (several and not network.counted[links].any())
