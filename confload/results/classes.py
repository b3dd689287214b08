"""Classes of links that are calibrated separately. None depends on a held-out load."""

from itertools import pairwise

import numpy as np
import pandas as pd

from confload.features.routes import route_flows
from confload.network import Network

MAX_CLASSES = 5


def link_classes(
    by: str, network: Network, predicted: np.ndarray, counted: np.ndarray, most: int
) -> pd.Categorical:
    """Return each link's class.

    Args:
        by: ``load``, ``centrality``, ``community``, or the column that the network was read with.
        network: The network.
        predicted: Predicted loads, in the user's units.
        counted: The links over which bands are made equally large.
        most: How many classes the calibration counts can support.
    """
    most = int(np.clip(most, 2, MAX_CLASSES))
    if by == "load":
        return bands(predicted, predicted[counted], most)
    if by == "centrality":
        centrality = route_flows(network)[:, 2]
        return bands(centrality, centrality[counted], most, "centrality ")
    if by == "community":
        return pd.Categorical([f"community {i + 1}" for i in _communities(network, most)])
    return pd.Categorical(network.links["class"].fillna("(empty)"))


def bands(values: np.ndarray, sample: np.ndarray, count: int, prefix: str = "") -> pd.Categorical:
    """Cut ``values`` at round numbers near the quantiles of ``sample``.

    >>> list(bands(np.array([5, 2000]), np.array([1000, 1468]), 2))
    ['under 1,200', '1,200 and over']
    """
    rounded = {float(f"{q:.2g}") for q in np.quantile(sample, np.arange(1, count) / count)}
    edges = [edge for edge in sorted(rounded) if edge > sample.min()] or [max(rounded)]
    text = [f"{edge:,.10g}" for edge in edges]
    inner = [f"{low} to {high}" for low, high in pairwise(text)]
    names = [prefix + name for name in (f"under {text[0]}", *inner, f"{text[-1]} and over")]
    return pd.Categorical.from_codes(np.searchsorted(edges, values, side="right"), names)


def _communities(network: Network, most: int) -> np.ndarray:
    """Find Louvain communities and merge them down to ``most``; a link has its first node's."""
    import networkx as nx  # Slow to import.

    graph = nx.Graph(zip(network.source.tolist(), network.target.tolist(), strict=True))
    label = np.zeros(len(network.nodes), int)
    found = nx.community.louvain_communities(graph, seed=0)
    for i, nodes in enumerate(found):
        label[list(nodes)] = i
    if len(found) <= most:
        return label[network.source]
    merged = np.zeros(len(found), int)
    coarse = nx.Graph()
    pairs = pd.DataFrame({"a": label[network.source], "b": label[network.target]}).value_counts()
    coarse.add_weighted_edges_from((a, b, links) for (a, b), links in pairs.items())
    size = max(most, nx.number_connected_components(coarse))
    parts = nx.community.greedy_modularity_communities(coarse, "weight", cutoff=size, best_n=size)
    for i, members in enumerate(parts):
        merged[list(members)] = min(i, most - 1)
    return merged[label[network.source]]
