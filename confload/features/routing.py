"""Shortest-path trees and the traffic on them, for route features and generated cities."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

_KEPT_NODES = 20_000  # Larger trees find their ancestors anew for each sum, to save memory.


class _Paths(NamedTuple):
    distance: np.ndarray
    parent: np.ndarray
    link: np.ndarray


class Tree(_Paths):
    """For each node: its distance, its parent node and the link from it (−1 if there is none)."""

    def carried(self, trips: np.ndarray) -> np.ndarray:
        """Turn trips that end at each node into the traffic on the link that enters it."""
        nodes = len(self.parent)
        total = np.zeros(nodes + 1)
        total[:nodes] = trips
        for ancestor in self._ancestors() if nodes > _KEPT_NODES else self._kept_ancestors:
            total += np.bincount(ancestor, total, nodes + 1)
        return np.where(self.link < 0, 0.0, total[:nodes])

    def _ancestors(self) -> Iterator[np.ndarray]:
        """Yield the ancestors 1, 2, 4, … steps up, which sum every subtree in log(depth) rounds."""
        beyond = len(self.parent)
        ancestor = np.append(np.where(self.parent < 0, beyond, self.parent), beyond)
        while ancestor.min() < beyond:
            yield ancestor
            ancestor = ancestor.take(ancestor)

    @cached_property
    def _kept_ancestors(self) -> list[np.ndarray]:
        return list(self._ancestors())

    def on_links(self, carried: np.ndarray, num_links: int) -> np.ndarray:
        """Arrange the result of :meth:`carried` by link."""
        return np.bincount(self.link + 1, carried, num_links + 1)[1:]


class Router:
    """Finds cheapest routes under fixed, positive link costs.

    Args:
        source: Each link's first node.
        target: Each link's last node.
        cost: Each link's cost.
        terminal: For each node, whether routes may end there but should not pass through.
    """

    def __init__(
        self, source: np.ndarray, target: np.ndarray, cost: np.ndarray, terminal: np.ndarray
    ) -> None:
        n = len(terminal)
        # A toll dearer than any detour: routes pay it once, on arrival, and get it back below.
        self._toll = terminal * cost.sum()
        # Of parallel links only the cheapest is ever taken.
        pair = source * n + target
        order = pair.argsort()
        first = np.diff(pair[order], prepend=-1) != 0
        parallel = ~first | np.append(~first[1:], False)
        rivals = np.sort(order[parallel])
        order[parallel] = rivals[np.lexsort((cost[rivals], pair[rivals]))]
        self._links = order[first]
        self._source, self._target = source[self._links], target[self._links]
        self._matrix = csr_array(
            (
                cost[self._links] + self._toll[self._target],
                (self._source.astype(np.int32), self._target.astype(np.int32)),
            ),
            shape=(n, n),
        )

    def tree(self, origins: np.ndarray) -> Tree:
        """Route to every node from the nearest of ``origins``."""
        distance, parent, _ = dijkstra(
            self._matrix, indices=origins, min_only=True, return_predecessors=True
        )
        taken = np.flatnonzero(parent.take(self._target) == self._source)
        link = np.full(len(parent), -1)
        link[self._target.take(taken)] = self._links.take(taken)
        return Tree(np.maximum(distance - self._toll, 0), np.maximum(parent, -1), link)
