"""Route features: how much traffic a link would get if everybody took a quick route."""

import numpy as np
import pandas as pd

from confload.features.routing import Router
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
    rng = np.random.default_rng(0)
    cost, terminal, n = travel_cost(network), terminals(network), len(network.nodes)
    size = trip_ends(network)
    ends = size > 0
    origins = np.flatnonzero(ends)
    searches = min(
        len(origins), int(np.clip(_SEARCHED_NODES // n, _FEWEST_SEARCHES, _MOST_SEARCHES))
    )
    together = max(1, len(origins) // _ZONES_PER_ORIGIN)
    needed = _DRAWS * searches * together
    queue = np.resize(rng.permutation(origins), needed).reshape(_DRAWS, searches, together)

    flows = np.zeros((len(ROUTE_FLOWS), len(cost)))
    short_trip = None
    for draw, batch in enumerate(queue):
        strong = draw % 2
        noisy = cost * rng.lognormal(0, _COST_NOISE[strong], len(cost))
        router = Router(network.source, network.target, noisy, terminal)
        trees = [router.tree(starts) for starts in batch]
        if short_trip is None:
            lengths = np.concatenate([tree.distance[ends & (tree.link >= 0)] for tree in trees])
            short_trip = max(_SHORT_TRIP * np.median(lengths), 1e-6) if len(lengths) else 1.0
        for tree, starts in zip(trees, batch, strict=True):
            trips = size * size[starts].mean()
            for short, weight in enumerate((trips, trips * np.exp(-tree.distance / short_trip))):
                flows[2 * strong + short] += tree.on_links(tree.carried(weight), len(cost))
    return relative(flows).T


def relative(flows: np.ndarray) -> np.ndarray:
    """Divide each row of flows by its mean."""
    return flows / np.maximum(flows.mean(axis=1, keepdims=True), 1e-12)


def log_flows(flows: np.ndarray) -> np.ndarray:
    """Return the logarithm of flows that are relative to their mean."""
    return np.log(flows + _LEAST_FLOW)
