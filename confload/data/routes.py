"""Route features: how much traffic a link would get if everybody took a quick route."""

import numpy as np
import pandas as pd

from confload.network import Network
from confload.routing import Router

_DRAWS = 16  # Perturbations of the travel times: half slight, half strong.
_CELL = 2500  # Beyond so many zones, one search serves several origins, each with its own area.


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
            return (cost / cost[cost > 0].median()).fillna(1).to_numpy() + 0.02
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
    searches = min(len(origins), int(np.clip(300_000 // n, 6, 48)))
    together = max(1, len(origins) // _CELL)
    needed = _DRAWS * searches * together
    queue = np.resize(rng.permutation(origins), needed).reshape(_DRAWS, searches, together)

    flows = np.zeros((4, len(cost)))
    reach = None
    for draw, batch in enumerate(queue):
        strong = draw % 2
        noisy = cost * rng.lognormal(0, (0.075, 0.375)[strong], len(cost))
        router = Router(network.source, network.target, noisy, terminal)
        trees = [router.tree(starts) for starts in batch]
        if reach is None:
            trips = np.concatenate([tree.distance[ends & (tree.link >= 0)] for tree in trees])
            reach = max(np.median(trips) / 4, 1e-6) if len(trips) else 1.0
        for tree, starts in zip(trees, batch, strict=True):
            trips = size * size[starts].mean()
            for decay, weight in enumerate((trips, trips * np.exp(-tree.distance / reach))):
                flows[2 * strong + decay] += tree.on_links(tree.carried(weight), len(cost))
    return relative(flows).T


def relative(flows: np.ndarray) -> np.ndarray:
    """Divide each row of flows by its mean."""
    return flows / np.maximum(flows.mean(axis=1, keepdims=True), 1e-12)
