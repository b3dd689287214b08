"""A sketch of a travel model, made from the network alone. It reads no load.

Unlike those of :mod:`confload.data.routes`, its drivers avoid turns, keep to main roads, and also
come from beyond the edge of the map.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from confload.data.continuity import Continuity, drawn_length, highest_at_nodes
from confload.data.features import attribute_features, neighbour_counts, standardise
from confload.data.routes import relative, terminals, travel_cost, trip_ends
from confload.network import Network
from confload.routing import Router, Tree

_SHARES = (0.3, 0.35, 0.35)  # Of all traffic: through, long and short trips.
_SHORT = 0.12  # Short trips thin out by e over this share of the median distance.
_TURN = 3.0  # A right angle at a junction costs as much as so many typical links.
_NOISE = 0.3  # The sd of the log of a link's cost, from one draw to the next.
_DRAWS = 8
_CELL = 100_000  # Beyond so many links, one search serves several origins, each with its own area.


def sketch_traffic(network: Network, runs: Continuity) -> np.ndarray:
    """Return all traffic and that of short trips, each relative to its mean; shape (links, 2).

    Local trips run between zones. Through trips run between the other dead ends, most of all those
    of main roads, which is where a map has usually been cut out.
    """
    grade, cost = road_grade(network, runs), travel_cost(network)
    if not {"time", "speed"} & set(network.attributes):
        cost = cost * np.exp(-0.3 * grade)
    gateways = np.exp(1.5 * highest_at_nodes(network, grade))
    gateways *= (neighbour_counts(network) == 1) & ~network.zones

    searches = int(np.clip(500_000 // len(cost), 2, 32))
    (through,) = _assign(network, runs, cost, gateways, [np.inf], max(1, searches // 3))
    long, short = _assign(network, runs, cost, trip_ends(network), [np.inf, _SHORT], searches)
    return relative(np.array([np.dot(_SHARES, [through, long, short]), short])).T


def road_grade(network: Network, runs: Continuity) -> np.ndarray:
    """Guess how major each link is, on a scale with mean 0.

    Main roads run far, are seldom crossed, and are often divided. Links whose attributes are like
    those of such roads are taken for main roads too.
    """
    stroke = runs.stroke
    before, after, cosine = runs.turns
    crossed = np.unique(before[(stroke[before] != stroke[after]) & (cosine < 0.5)])
    length = np.bincount(stroke, drawn_length(network))
    crossings = np.bincount(stroke[crossed], minlength=len(length))
    reach, spacing = standardise(np.log([length, length / (1 + crossings)]).T[stroke]).T
    grade = 0.35 * reach + 0.2 * spacing + 0.35 * ((network.twin < 0) & (reach > 0))
    grade -= grade.mean()
    x = standardise(np.column_stack([np.zeros(len(grade)), *attribute_features(network)]))
    x = x.clip(-4, 4)
    return grade + x @ np.linalg.solve(x.T @ x + 3 * np.eye(x.shape[1]), x.T @ grade)


def _assign(
    network: Network,
    runs: Continuity,
    cost: np.ndarray,
    size: np.ndarray,
    reaches: Sequence[float],
    searches: int,
) -> np.ndarray:
    """Route trips between nodes, in proportion to their ``size``; shape (reaches, links).

    A sampled origin would swell the links beside it. So a trip weighs on a link in proportion to
    how far along it is, and as many trips are traced backwards (Geisberger et al., 2008).
    """
    flows, median = np.zeros((len(reaches), len(cost))), None
    for trees, ends in _searches(network, runs, cost, size, searches):
        if median is None:
            lengths = np.concatenate([t.distance[(ends > 0) & (t.link >= 0)] for t in trees])
            median = max(np.median(lengths), 1e-6) if len(lengths) else 1.0
        for tree in trees:
            reached = tree.link >= 0
            distance = np.where(reached, tree.distance / median, 1).clip(1e-9)
            for flow, reach in zip(flows, reaches, strict=True):
                trips = ends * reached * np.exp(-distance / reach)
                flow += distance * tree.carried(trips / distance)
    return relative(flows)


def _searches(
    network: Network, runs: Continuity, cost: np.ndarray, size: np.ndarray, searches: int
) -> Iterator[tuple[list[Tree], np.ndarray]]:
    """Yield each draw's trees, which lead from link to link, and how many trips end on each."""
    source, target, rng = network.source, network.target, np.random.default_rng(0)
    before, after, cosine = runs.turns
    bend = np.bincount(before)[before] == 1  # Where there is no choice, a turn is just a bend.
    turning = _TURN * np.where(bend, 0.3, 1) * np.arccos(cosine.clip(-1, 1)) / (np.pi / 2)
    for near, far, steps in ((source, target, (before, after)), (target, source, (after, before))):
        starts, ends = (size[end] / np.bincount(end)[end] for end in (near, far))
        if not (starts.any() and len(before)):
            continue
        needed = _DRAWS * searches * max(1, int((starts > 0).sum()) // _CELL)
        evenly = (np.arange(needed) + 0.5) / needed
        origins = rng.permutation(np.searchsorted(np.cumsum(starts) / starts.sum(), evenly))
        terminal = terminals(network)[far]
        for batch in origins.reshape(_DRAWS, searches, -1):
            noisy = cost * rng.lognormal(0, _NOISE, len(cost))
            router = Router(*steps, noisy[steps[1]] + turning, terminal)
            yield [router.tree(first) for first in batch], ends
