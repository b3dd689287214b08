"""Which links continue which: the ties along which a count says something about its neighbours."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from confload.data.features import standardise
from confload.network import Network
from confload.nn.line_graph import turns

_FIRM = 5.0  # The tie between twins, and where a road has no other way on. A junction's is up to 1.
_STRAIGHT = 0.7  # The least cosine at which a stroke carries on through a junction.


class Continuity(NamedTuple):
    """How links hang together.

    Attributes:
        ties: A symmetric weight for each turn and each pair of twins; (links, links), sparse.
        chain: Labels from 0 for runs of links that no junction interrupts.
        stroke: Labels from 0 for runs that go straight on at junctions, as a named road does.
        turns: Each turn's incoming link, outgoing link and cosine.
    """

    ties: sparse.csr_array
    chain: np.ndarray
    stroke: np.ndarray
    turns: tuple[np.ndarray, np.ndarray, np.ndarray]


def continuity(network: Network) -> Continuity:
    """Tie links by how straight the turn between them is, and by how alike they are."""
    size, twin = len(network.links), network.twin
    before, after, cosine = turns(network.source, network.target, twin, network.plane)
    change = _unlikeness(network.attributes, before, after)
    only = (np.bincount(before, minlength=size)[before] == 1) & (
        np.bincount(after, minlength=size)[after] == 1
    )
    fit = cosine - change / 2
    straight = _best(before, fit, size) & _best(after, fit, size) & (cosine > _STRAIGHT)

    def matrix(weight: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weight, (rows, columns)), shape=(size, size))

    def runs(joined: np.ndarray) -> np.ndarray:
        steps = matrix(np.ones(joined.sum()), before[joined], after[joined])
        return connected_components(steps, directed=False)[1]

    weight = np.where(only, _FIRM, np.exp(3 * (cosine - 1) - 1.5 * np.minimum(change, 4)))
    paired = np.flatnonzero(twin >= 0)
    ties = matrix(weight, before, after)
    ties = ties + ties.T + matrix(np.full(len(paired), _FIRM), paired, twin[paired])
    return Continuity(ties.tocsr(), runs(only), runs(only | straight), (before, after, cosine))


def drawn_length(network: Network) -> np.ndarray:
    """Return a positive length for each link, from end to end on the map; 1 without a map."""
    if (xy := network.plane) is None:
        return np.ones(len(network.links))
    length = np.linalg.norm(xy[network.source] - xy[network.target], axis=1)
    return length + 0.02 * (np.median(length) or 1)


def highest_at_nodes(network: Network, values: np.ndarray) -> np.ndarray:
    """Return the highest value among each node's links, or −∞ if it has none."""
    top = np.full(len(network.nodes), -np.inf)
    for end in (network.source, network.target):
        np.maximum.at(top, end, values)
    return top


def stroke_features(network: Network, runs: Continuity, busy: np.ndarray) -> np.ndarray:
    """Describe the run of road that each link is part of, given its log route flows.

    Main roads run far, meet other main roads, and are busiest in their middle.
    """
    source, target, stroke, xy = network.source, network.target, runs.stroke, network.plane
    links = np.bincount(stroke)[stroke]

    def along(values: np.ndarray) -> np.ndarray:
        return np.bincount(stroke, values)[stroke] / links

    length, off_centre = drawn_length(network), np.zeros(len(stroke))
    if xy is not None:
        middle = (xy[source] + xy[target]).T / 2
        off_centre = np.hypot(*(axis - along(axis) for axis in middle)) / (along(length) * links)
    reach = np.log(along(length) * links)
    columns = [reach, np.log(links), np.log(along(length)), off_centre]
    columns.append(np.log(np.bincount(runs.chain, length)[runs.chain]))
    columns.append(along(np.bincount(np.concatenate([source, target]))[target]))
    for rank in (reach, busy.mean(axis=1)) if busy.shape[1] else (reach,):
        top = highest_at_nodes(network, rank)
        met = np.maximum(top[source], top[target])
        columns += [met - rank, along(met)]
    return np.column_stack(columns)


def _unlikeness(attributes: pd.DataFrame, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Add 1 for each category that differs, and up to a half for each number."""
    total = np.zeros(len(first))
    for _, column in attributes.drop(columns=["length", "time"], errors="ignore").items():
        if pd.api.types.is_numeric_dtype(column):
            values = standardise(column.fillna(column.mean()).fillna(0).to_numpy(float))
            total += np.minimum((values[first] - values[second]) ** 2, 1) / 2
        else:
            codes = pd.factorize(column)[0]
            total += codes[first] != codes[second]
    return total


def _best(link: np.ndarray, fit: np.ndarray, size: int) -> np.ndarray:
    """Return which turns are their link's one best. Without coordinates, many are level."""
    most = np.full(size, -np.inf)
    np.maximum.at(most, link, fit)
    top = fit == most[link]
    return top & (np.bincount(link, top, size)[link] == 1)
