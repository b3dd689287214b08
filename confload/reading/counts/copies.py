"""Find a count that an agency has written on every link of a section of road.

Each copy would otherwise be tested on what its neighbours taught the model. That is far easier than
any uncounted link, so the intervals would come out too narrow.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from confload.network import Network

# The thresholds are judgements. In six surveys of single stations, about 1% at most of the counts
# that meet are equal.
_USUAL = 0.15  # From this share of equal pairs on, copying is the file's way,
_BEYOND_CHANCE = 5  # if that is so many times the share among any two counts.
_FEWEST_PAIRS = 10  # Fewer equal pairs, or uncounted roads, show nothing.
# How much likelier a road's neighbour is to be counted if the road is. In a random sample of a
# model's flows it is no likelier, and an uncounted link has as much to go on as a counted one.
_CLUSTERED = 0.1
_NEARBY = 8  # A section goes on across a gap, if its value is at one of so many nearest ends.


def copied_counts(network: Network, group: np.ndarray) -> np.ndarray:
    """Return pairs of links that hold one count, of shape (2, pairs), or none if few do.

    ``group`` is equal on links that are already known to share a count.
    """
    if not _is_clustered(network):
        return np.empty((2, 0), int)
    ends = _counted_ends(network)
    if not _copying_is_usual(ends.assign(group=group[ends["link"]])):
        return np.empty((2, 0), int)
    first = ends.groupby(["node", "load"])["link"].transform("first")
    return np.hstack([[ends["link"], first], _equal_nearby(ends, network)])


def _is_clustered(network: Network) -> bool:
    links, nodes = np.flatnonzero(network.road == np.arange(len(network.links))), len(network.nodes)
    has_count = np.bincount(network.road, network.counted)[links] > 0
    if min(has_count.sum(), (~has_count).sum()) < _FEWEST_PAIRS:
        return False
    ends = np.stack([network.source[links], network.target[links]])
    counted, uncounted = (
        np.bincount(ends[:, kind].ravel(), minlength=nodes) for kind in (has_count, ~has_count)
    )
    others = counted + uncounted - 1
    beside_counted = counted @ (counted - 1) / max(int(counted @ others), 1)
    beside_uncounted = uncounted @ counted / max(int(uncounted @ others), 1)
    return bool(beside_counted > beside_uncounted + _CLUSTERED)


def _counted_ends(network: Network) -> pd.DataFrame:
    """Return both ends of each counted link. A 0 is left out, since any empty road has it."""
    link = np.flatnonzero(network.counted & (network.load != 0))
    node, link = np.append(network.source[link], network.target[link]), np.tile(link, 2)
    columns = {"node": node, "link": link, "road": network.road[link], "load": network.load[link]}
    return pd.DataFrame(columns)


def _copying_is_usual(ends: pd.DataFrame) -> bool:
    ends = ends.drop_duplicates(["node", "road"]).drop_duplicates(["node", "group"])

    def pairs(*alike: str) -> int:
        sizes = ends.groupby(list(alike)).size()
        return int((sizes * (sizes - 1)).sum() // 2)

    chance = np.square(ends["load"].value_counts(normalize=True)).sum()
    least_share = max(_USUAL, _BEYOND_CHANCE * chance)
    return bool(pairs("node", "load") >= max(_FEWEST_PAIRS, least_share * pairs("node")))


def _equal_nearby(ends: pd.DataFrame, network: Network) -> np.ndarray:
    if (xy := network.plane) is None:
        return np.empty((2, 0), int)
    node, link, load = ends.drop_duplicates(["node", "load"])[["node", "link", "load"]].T.to_numpy()
    places, link = xy[node.astype(int)], link.astype(int)
    near = KDTree(places).query(places, np.arange(min(_NEARBY, len(link))) + 1)[1]
    own, rank = np.nonzero(load[near] == load[:, None])
    return np.stack([link[own], link[near[own, rank]]])
