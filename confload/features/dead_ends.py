"""Dead ends and closed neighbourhoods: parts of the network that have only one way in."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from confload.features.continuity import drawn_length, highest_at_nodes
from confload.features.routing import Tree
from confload.network import Network

_MOST_ROADS = 60  # A part with more is a district or a village, and has traffic of its own.
_LOOP_SHARE = 0.5  # A road on a loop inside such a part serves this share of it.


class DeadEnds(NamedTuple):
    """For each link, what lies behind it.

    Attributes:
        served: The street length that can be reached only by its road, in typical links; or NaN.
        share: That as a share of all that lies behind the same exit; or NaN.
        exit: The node at which it leaves the rest of the network, or −1.
    """

    served: np.ndarray
    share: np.ndarray
    exit: np.ndarray


def dead_ends(network: Network, traffic: np.ndarray) -> DeadEnds:
    """Find the roads that cut a small part off, seen from where ``traffic`` is highest."""
    first, road = np.unique(network.road, return_inverse=True)
    start, end, nodes = network.source[first], network.target[first], len(network.nodes)
    tree = _spanning_tree(network, start, end, traffic)
    # Each road belongs to its end that is further from the root.
    far = np.where(tree.distance[start] > tree.distance[end], start, end)
    length = drawn_length(network)[first]
    length /= np.median(length)
    behind = tree.carried(np.bincount(far, length, nodes))
    roads_behind = tree.carried(np.bincount(far, minlength=nodes))
    gate = _is_bridge(tree, start, end) & (roads_behind <= _MOST_ROADS)

    own = np.arange(nodes)
    nearest_gate = _follow(np.where(gate | (tree.parent < 0), own, tree.parent))
    inside = gate[nearest_gate]
    outer_gate = _follow(np.where(inside & inside[tree.parent], tree.parent, own))
    is_gate = gate[far] & (tree.link[far] == np.arange(len(far)))
    # A gate's own traffic is taken at its middle.
    served = np.where(is_gate, behind[far] - length / 2, _LOOP_SHARE * behind[nearest_gate[far]])
    served = np.where(inside[far], served, np.nan)
    share = served / np.maximum(behind[outer_gate[far]], 1e-12)
    exits = np.where(inside[far], tree.parent[outer_gate[far]], -1)
    return DeadEnds(served[road], share[road], exits[road])


def _spanning_tree(
    network: Network, start: np.ndarray, end: np.ndarray, traffic: np.ndarray
) -> Tree:
    """Return a breadth-first tree of the roads in each piece, whose ``link`` is a road's number."""
    nodes, at_node = len(network.nodes), highest_at_nodes(network, traffic)
    busiest_first = np.argsort(-at_node[network.source], kind="stable")
    roots = network.source[busiest_first[np.unique(network.pieces[busiest_first], True)[1]]]
    ends = (start.astype(np.int32), end.astype(np.int32))
    graph = csr_array((np.ones(len(start)), ends), shape=(nodes, nodes))
    hops, parent, _ = dijkstra(
        graph, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )
    road = np.full(nodes, -1)
    for near, far in ((start, end), (end, start)):
        taken = np.flatnonzero(parent[far] == near)
        road[far[taken]] = taken
    return Tree(hops, np.maximum(parent, -1), road)


def _is_bridge(tree: Tree, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return for each node whether no other road than the tree's leaves all that lies behind it.

    Each other road adds a random number at one end and takes it away at the other. Behind a bridge
    they cancel, and elsewhere they hardly ever do (Pritchard and Thurimella, 2011).
    """
    nodes, tag = len(tree.parent), np.random.default_rng(0).integers(1, 2**28, len(start))
    tag[tree.link[tree.link >= 0]] = 0
    balance = np.bincount(start, tag, nodes) - np.bincount(end, tag, nodes)
    return (tree.link >= 0) & (tree.carried(balance) == 0)


def _follow(pointer: np.ndarray) -> np.ndarray:
    """Return where each chain of pointers ends, by doubling them."""
    while ((further := pointer[pointer]) != pointer).any():
        pointer = further
    return pointer
