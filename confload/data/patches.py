"""Cut a large network into compact patches, each with a halo of context around it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from confload.network import Network
from confload.nn.sparse import incidence


class Patch(NamedTuple):
    """Link numbers in ascending order, and which of them this patch answers for."""

    links: np.ndarray
    owned: np.ndarray


def count_patches(links: int, patch_links: int, ranks: int, growth: float = 1.0) -> int:
    """Return 1 if the network fits one patch, and otherwise a multiple of ``ranks``.

    The ranks share each step's ``patch_links``, or up to ``growth`` times as many.

    >>> [count_patches(30_000, 12_000, ranks) for ranks in (1, 2, 4)]
    [3, 6, 12]
    >>> count_patches(30_000, 12_000, 2, growth=1.5)
    4
    """
    if links <= patch_links:
        return 1
    steps = math.ceil(math.ceil(links / patch_links) / growth)
    return ranks * min(steps, max(1, links // ranks))


def rank_patches(network: Network, parts: int, halo: int, rank: int, ranks: int) -> list[Patch]:
    """Return one rank's share of ``parts`` patches. Over all ranks, each link is owned once."""
    links = np.arange(len(network.links))
    if parts == 1:
        return [Patch(links, links % ranks == rank)]
    return cut_patches(network, parts, halo, ranks)[rank::ranks]


def cut_patches(network: Network, parts: int, halo: int, ranks: int) -> list[Patch]:
    """Return all patches, in the order in which they are dealt to the ranks."""
    cores = bisect(np.arange(len(network.links)), link_places(network), parts)
    at_node = incidence(network.source, len(network.nodes))
    at_node = (at_node + incidence(network.target, len(network.nodes))).T.tocsr()
    patches = [_with_halo(network, at_node, core, halo) for core in cores]
    if ranks > 1:  # A step lasts as long as its largest patch, so like sizes go together.
        patches.sort(key=lambda patch: len(patch.links))
    # Shuffled, so that consecutive steps do not sweep across the map.
    steps = np.random.default_rng(0).permutation(-(-parts // ranks))
    return [patch for step in steps for patch in patches[step * ranks : (step + 1) * ranks]]


def link_places(network: Network) -> np.ndarray:
    """Return the middle of each link, on the map or, without one, in hops."""
    xy = network.plane if network.plane is not None else _hop_coordinates(network)
    return (xy[network.source] + xy[network.target]) / 2


def bisect(links: np.ndarray, middle: np.ndarray, parts: int) -> list[np.ndarray]:
    """Cut ``links`` into compact parts of equal size, always across the longest side."""
    if parts == 1:
        return [links]
    links = links[np.argsort(middle[links, middle[links].std(axis=0).argmax()], kind="stable")]
    left = parts // 2
    cut = len(links) * left // parts
    return bisect(links[:cut], middle, left) + bisect(links[cut:], middle, parts - left)


def _hop_coordinates(network: Network) -> np.ndarray:
    """Stand in for coordinates with the hops from four nodes that lie far apart."""
    n = len(network.nodes)
    graph = coo_array(
        (np.ones(len(network.links)), (network.source, network.target)), (n, n)
    ).tocsr()
    hops: list[np.ndarray] = []
    landmark = int(np.bincount(network.source).argmax())
    for _ in range(4):
        distance = dijkstra(graph, directed=False, unweighted=True, indices=landmark)
        hops.append(np.nan_to_num(distance, posinf=-1))
        landmark = int(np.min(hops, axis=0).argmax())
    return np.stack(hops, axis=1)


def _with_halo(network: Network, at_node: csr_array, core: np.ndarray, halo: int) -> Patch:
    inside = ring = core
    for _ in range(halo):
        reached = np.unique([network.source[ring], network.target[ring]])
        ring = np.setdiff1d(at_node[reached].indices, inside)
        # Hubs would pull in the whole network, so a halo never outgrows its core.
        ring = ring[: 2 * len(core) - len(inside)]
        inside = np.union1d(inside, ring)
    inside = np.sort(inside)
    return Patch(inside, np.isin(inside, core))
