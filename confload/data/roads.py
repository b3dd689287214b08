"""A network as the road field sees it: sites, their features, and the stretches that they share.

Nothing here reads a load.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from confload.data.continuity import continuity, stroke_features
from confload.data.features import attribute_features, standardise
from confload.data.patches import link_places
from confload.data.traffic import sketch_traffic
from confload.network import Network
from confload.nn.sparse import incidence, row_means

_STRETCHES = (5, 25, 150)  # Typical sizes of a random stretch, in sites.
KINDS = len(_STRETCHES) + 3  # Those, then strokes, roads and stations.


@dataclass(frozen=True, eq=False)
class Roads:
    """A *site* is a two-way road if stations count both directions together, and else a link.

    Attributes:
        site: Each link's site.
        stroke: Each link's stroke, which runs one way.
        leaning: What may make a link busier than its reverse; (links, features).
        features: Standardised features; (sites, features).
        place: Positions with a spread of about 1; (sites, dimensions).
        partitions: For each of the ``KINDS``, labels of shape (sites, draws). No label is used in
            two draws. The share of draws in which two sites have one label is a valid kernel.
    """

    site: np.ndarray
    stroke: np.ndarray
    leaning: np.ndarray
    features: np.ndarray
    place: np.ndarray
    partitions: Sequence[np.ndarray]

    @classmethod
    def of(
        cls, network: Network, features: np.ndarray, groups: np.ndarray, routes: bool
    ) -> "Roads":
        """Build it from link features and groups, and with a sketch of traffic if ``routes``."""
        links, twin = np.arange(len(network.links)), network.twin
        road = network.road
        together = (groups == groups[twin])[network.counted & (twin >= 0)]
        two_way = together.sum() > len(together) / 2
        first, site = np.unique(road if two_way else links, return_index=True, return_inverse=True)[
            1:
        ]
        member = incidence(site, len(first))
        average, runs = row_means(member.T).astype(np.float32), continuity(network)

        mass = np.bincount(runs.chain)[runs.chain[first]] ** -0.7
        stretches = _stretches((average @ runs.ties @ member).tocsr(), mass / mass.mean())
        either_way = np.minimum(runs.stroke, runs.stroke[np.where(twin < 0, links, twin)])
        # A station may have counted just the second direction of a site.
        station = groups[first]
        station[site[network.counted]] = groups[network.counted]
        fixed = [labels[:, None] for labels in (either_way[first], road[first], station)]

        place = average @ link_places(network)
        place = (place - place.mean(axis=0)) / (place.std(axis=0).mean() or 1)
        nothing = np.empty((len(links), 0))
        routed = np.log(sketch_traffic(network, runs) + 0.02) if routes else nothing
        busy = average @ routed
        attributes = np.column_stack([nothing, *attribute_features(network)])
        added = [
            busy,
            average @ stroke_features(network, runs, routed),
            _averaged(stretches[0], busy),
            _averaged(stretches[1], average @ attributes),
            _surroundings(place, busy),
        ]
        columns = [average @ features, *(standardise(block).clip(-4, 4) for block in added)]
        joined = np.hstack(columns, dtype=np.float32)
        leaning = _leaning(network, routed, place[site]) if two_way else nothing
        partitions = [*stretches, *fixed]
        return cls(site, runs.stroke, leaning, joined, place.astype(np.float32), partitions)

    def __len__(self) -> int:
        return len(self.features)

    def kinship(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return how often two sites share a label, of shape (KINDS, rows, columns)."""
        found = np.empty((KINDS, len(rows), len(columns)), np.float32)
        for out, labels in zip(found, self.partitions, strict=True):
            left, right = labels[rows], labels[columns]
            size = max(left.max(), right.max()) + 1
            shared = _one_hot(left, size) @ _one_hot(right, size).T
            (shared / np.float32(labels.shape[1])).astype(np.float32).toarray(out=out)
        return found


def _one_hot(labels: np.ndarray, size: int) -> sparse.csr_array:
    starts = np.arange(len(labels) + 1) * labels.shape[1]
    ones = np.ones(labels.size, np.float32)
    return sparse.csr_array((ones, labels.ravel(), starts), shape=(len(labels), size))


def _stretches(ties: sparse.csr_array, mass: np.ndarray) -> list[np.ndarray]:
    """Scatter seeds, and give each site to the one that it is most firmly tied to.

    Stretches then run along roads and seldom turn off. Unlike the inverse of a graph Laplacian,
    their kernel costs time in proportion to the links, whatever the graph.
    """
    rng, sites = np.random.default_rng(0), len(mass)
    draws = int(np.clip(2_000_000 // sites, 6, 24))
    index = ties.indices.astype(np.int32), ties.indptr.astype(np.int32)
    distance = sparse.csr_array((1 / ties.data, *index), shape=ties.shape)
    found = []
    for size in _STRETCHES:
        labels, used = np.empty((sites, draws), np.int32), 0
        for draw in range(draws):
            seeds = np.append(np.flatnonzero(rng.random(sites) < mass / size), rng.integers(sites))
            owner = dijkstra(distance, indices=seeds, min_only=True, return_predecessors=True)[2]
            owner = np.where(owner < 0, np.arange(sites), owner)
            number = np.cumsum(owner == np.arange(sites))
            labels[:, draw], used = used + number[owner] - 1, used + number[-1]
        found.append(labels)
    return found


def _averaged(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average each site's values over its stretch, and then over the draws."""
    member = _one_hot(labels, labels.max() + 1)
    return member @ (row_means(member.T) @ values) / labels.shape[1]


def _leaning(network: Network, busy: np.ndarray, place: np.ndarray) -> np.ndarray:
    """A link's surplus of routes over its reverse, its heading, and whether it leads outwards."""
    columns = [busy - busy[network.twin]]
    if (xy := network.plane) is not None:
        heading = xy[network.target] - xy[network.source]
        heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-12)
        columns += [heading, np.tanh((heading * place).sum(axis=1, keepdims=True))]
    return np.hstack(columns, dtype=np.float32)


def _surroundings(place: np.ndarray, busy: np.ndarray) -> np.ndarray:
    """How busy the routes nearby are, and how this site ranks among them."""
    if not busy.shape[1]:
        return busy
    own = busy.mean(axis=1)
    around = own[KDTree(place).query(place, np.arange(1, min(len(own), 24) + 1))[1]]
    return np.column_stack([around.mean(1), around.max(1), (around < own[:, None]).mean(1)])
