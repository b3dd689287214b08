"""Which links meet which, in time and memory linear in the number of links."""

import numpy as np

MAX_NEIGHBOURS = 32


def meeting(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, j) with ``first[i] == second[j]``.

    A hub would give the square of its degree, so each j gets at most ``MAX_NEIGHBOURS``, evenly
    spread over those that there are.

    >>> [part.tolist() for part in meeting(np.array([5, 7, 5]), np.array([7, 5]))]
    [[1, 0, 2], [0, 1, 1]]
    """
    order = np.argsort(first, kind="stable")
    start = np.searchsorted(first[order], second, "left")
    available = np.searchsorted(first[order], second, "right") - start
    taken = np.minimum(available, MAX_NEIGHBOURS)
    j = np.repeat(np.arange(len(second)), taken)
    k = np.arange(len(j)) - np.repeat(np.cumsum(taken) - taken, taken)
    turn = np.where(available[j] > taken[j], j, 0)
    return order[start[j] + (k * available[j] // taken[j] + turn) % available[j]], j


def touching(
    source: np.ndarray, target: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs (i, j) of different links, where i starts or ends at node ``end[j]``."""
    i, j = meeting(np.concatenate([source, target]), end)
    i %= len(source)
    return i[i != j], j[i != j]


def line_graph(source: np.ndarray, target: np.ndarray, shared_endpoint: bool = False) -> np.ndarray:
    """Return the line graph's edges, of shape (2, edges): head to tail, or at any shared node."""
    if not shared_endpoint:
        return np.stack(meeting(target, source))
    pairs = [np.stack(touching(source, target, end)) for end in (source, target)]
    return np.unique(np.concatenate(pairs, axis=1), axis=1)


def turns(
    source: np.ndarray, target: np.ndarray, twin: np.ndarray, position: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each turn's incoming link, outgoing link and cosine (1 is straight on); no U-turns."""
    before, after = meeting(target, source)
    keep = (twin[after] != before) & (before != after)
    before, after = before[keep], after[keep]
    if position is None:
        return before, after, np.ones(len(before))
    heading = position[target] - position[source]
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-12)
    return before, after, (heading[before] * heading[after]).sum(axis=1)
