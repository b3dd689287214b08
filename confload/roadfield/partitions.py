"""Random partitions of the sites into stretches of road.

A partition is a label for each site. The share of draws in which two sites have one label is a
valid kernel (Davies and Ghahramani, 2014). Unlike the inverse of a graph Laplacian, it costs time
in proportion to the links, whatever the graph.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from confload.features.matrices import row_means

STRETCH_SITES = {"short stretch": 5, "medium stretch": 25, "long stretch": 150}  # Typical sizes.
PARTITIONS = (*STRETCH_SITES, "stroke", "road", "station")

_LABELS = 2_000_000  # Sites × draws, which bounds the time and the memory.
_FEWEST_DRAWS, _MOST_DRAWS = 6, 24
_CHAIN_DISCOUNT = 0.7  # A chain of n links gets n^0.3 seeds, so that finely cut roads get few more.


def random_stretches(ties: sparse.csr_array, chain_links: np.ndarray) -> dict[str, np.ndarray]:
    """Scatter seeds, and give each site to the one that it is most firmly tied to.

    Stretches then run along roads and seldom turn off.

    Args:
        ties: How firmly each site continues another; (sites, sites).
        chain_links: The number of links in each site's chain.

    Returns:
        For each size, labels of shape (sites, draws). No label is used in two draws.
    """
    rng, sites = np.random.default_rng(0), len(chain_links)
    seed_weight = chain_links**-_CHAIN_DISCOUNT
    seed_weight /= seed_weight.mean()
    draws = int(np.clip(_LABELS // sites, _FEWEST_DRAWS, _MOST_DRAWS))
    index = ties.indices.astype(np.int32), ties.indptr.astype(np.int32)
    distance = sparse.csr_array((1 / ties.data, *index), shape=ties.shape)
    found, own = {}, np.arange(sites)
    for name, size in STRETCH_SITES.items():
        labels, used = np.empty((sites, draws), np.int32), 0
        for draw in range(draws):
            scattered = np.flatnonzero(rng.random(sites) < seed_weight / size)
            seeds = np.append(scattered, rng.integers(sites))  # There is always one.
            owner = dijkstra(distance, indices=seeds, min_only=True, return_predecessors=True)[2]
            owner = np.where(owner < 0, own, owner)
            number = np.cumsum(owner == own)
            labels[:, draw], used = used + number[owner] - 1, used + number[-1]
        found[name] = labels
    return found


def co_membership(left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
    """Return the share of draws in which each of ``left`` has the label of each of ``right``.

    >>> co_membership(np.array([[0, 2]]), np.array([[0, 2], [0, 3], [1, 3]])).toarray()
    array([[1. , 0.5, 0. ]], dtype=float32)
    """
    size = max(left.max(initial=0), right.max(initial=0)) + 1
    shared = _one_hot(left, size) @ _one_hot(right, size).T
    shared.data /= left.shape[1]
    return shared


def stretch_means(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average each site's values over its stretch, and then over the draws."""
    member = _one_hot(labels, labels.max() + 1)
    return member @ (row_means(member.T) @ values) / labels.shape[1]


def _one_hot(labels: np.ndarray, size: int) -> sparse.csr_array:
    starts = np.arange(len(labels) + 1) * labels.shape[1]
    ones = np.ones(labels.size, np.float32)
    return sparse.csr_array((ones, labels.ravel(), starts), shape=(len(labels), size))
