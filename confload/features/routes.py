"""Route features: how much traffic a link would get if everybody took a quick route."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from confload.features.routing import Router, Tree
from confload.network import Network

ROUTE_FLOWS = (
    "route flow",
    "short route flow",
    "scattered route flow",
    "scattered short route flow",
)

# FlowGAE's stored results depend on all of these.
_DRAWS = 16  # Perturbations of the travel times: half slight, half strong.
_COST_NOISE = (0.075, 0.375)  # Their sd in logs.
NOISE_LEVELS = range(len(_COST_NOISE))
_SEARCHED_NODES = 300_000  # Nodes × searches in a draw, which bounds the time that it takes.
_FEWEST_SEARCHES, _MOST_SEARCHES = 6, 48
_ZONES_PER_ORIGIN = 2500  # With more, one search serves several origins, each with its own area.
_SHORT_TRIP = 1 / 4  # Short trips thin out by e over this share of the median distance.
_LEAST_COST = 0.02  # Of the median. Dijkstra's algorithm needs positive costs.
_LEAST_FLOW = 0.02  # Of the mean. It keeps the logarithm of an unused link near the others'.


def travel_cost(network: Network) -> np.ndarray:
    """Return a positive cost per link, from the best that is known: time, length or nothing."""

    def column(name: str) -> pd.Series:
        values = network.attributes.get(name)
        if values is None or not pd.api.types.is_numeric_dtype(values):
            return pd.Series(np.nan, network.links.index)
        return values.where(values >= 0)

    length, speed = column("length"), column("speed").replace(0, np.nan)
    if not (length > 0).any() and (xy := network.plane) is not None:
        length = pd.Series(np.linalg.norm(xy[network.source] - xy[network.target], axis=1))
    for cost in (column("time"), length / speed.fillna(speed.median()), length):
        if (cost > 0).any():
            return (cost / cost[cost > 0].median()).fillna(1).to_numpy() + _LEAST_COST
    return np.ones(len(network.links))


def trip_ends(network: Network) -> np.ndarray:
    """Return how many trips start and end at each node. Each size column has an equal say."""
    sizes = network.nodes.filter(regex="^size:")
    size = (sizes / sizes.sum()).sum(axis=1).to_numpy()
    if (size > 0).sum() > 1:
        return size / size.max()
    return 1.0 * network.zones if network.zones.sum() > 1 else np.ones(len(size))


def terminals(network: Network) -> np.ndarray:
    """Return the nodes that routes avoid passing through: zones, unless most nodes are."""
    return network.zones & (network.zones.mean() < 0.5)


def route_flows(network: Network) -> np.ndarray:
    """Return sampled edge betweenness between zones, relative to its mean; shape (links, 4).

    The columns are slight and strong noise in the travel times, each without and with a
    preference for short trips. Without zones, every node starts and ends trips. Nodes with
    sizes, such as population and jobs, do so in proportion.
    """
    return np.hstack([flows_under_noise(network, level) for level in NOISE_LEVELS])


def flows_under_noise(network: Network, level: int) -> np.ndarray:
    """Return the two columns of :func:`route_flows` for one of the ``NOISE_LEVELS``."""
    size, links = trip_ends(network), len(network.links)
    flows, short_trip = np.zeros((2, links)), 1.0
    for draw, (cost, batch) in enumerate(_draws(network, size)):
        is_own = draw % len(NOISE_LEVELS) == level
        if draw > 0 and not is_own:
            continue
        router = Router(network.source, network.target, cost, terminals(network))
        trees = [router.tree(starts) for starts in batch]
        if draw == 0:
            short_trip = _short_trip(trees, size > 0)
        if not is_own:  # The first draw sets the length of a short trip for every level.
            continue
        for tree, starts in zip(trees, batch, strict=True):
            trips = size * size[starts].mean()
            flows[0] += tree.on_links(tree.carried(trips), links)
            short_trips = trips * np.exp(-tree.distance / short_trip)
            flows[1] += tree.on_links(tree.carried(short_trips), links)
    return relative(flows).T


def _draws(network: Network, size: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each draw's noisy costs, and the origins of its searches. The levels take turns."""
    rng, cost, origins = np.random.default_rng(0), travel_cost(network), np.flatnonzero(size > 0)
    affordable = np.clip(_SEARCHED_NODES // len(size), _FEWEST_SEARCHES, _MOST_SEARCHES)
    searches = min(len(origins), int(affordable))
    together = max(1, len(origins) // _ZONES_PER_ORIGIN)
    needed = _DRAWS * searches * together
    queue = np.resize(rng.permutation(origins), needed).reshape(_DRAWS, searches, together)
    for sd, batch in zip(cycle(_COST_NOISE), queue):
        yield cost * rng.lognormal(0, sd, len(cost)), batch


def _short_trip(trees: list[Tree], ends: np.ndarray) -> float:
    lengths = np.concatenate([tree.distance[ends & (tree.link >= 0)] for tree in trees])
    return max(_SHORT_TRIP * float(np.median(lengths)), 1e-6) if len(lengths) else 1.0


def relative(flows: np.ndarray) -> np.ndarray:
    """Divide each row of flows by its mean."""
    return flows / np.maximum(flows.mean(axis=1, keepdims=True), 1e-12)


def log_flows(flows: np.ndarray) -> np.ndarray:
    """Return the logarithm of flows that are relative to their mean."""
    return np.log(flows + _LEAST_FLOW)
