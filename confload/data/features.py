"""Features of nodes and links. They depend on the network alone, never on a load."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from confload.data.routes import route_flows
from confload.network import Network
from confload.nn.line_graph import turns

MAX_LEVELS = 24  # Rarer values of a category share the all-zero code.
_LARGE = 50_000


def standardise(values: np.ndarray) -> np.ndarray:
    """Give each column mean 0 and standard deviation 1; a constant one becomes 0."""
    sd = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(
        sd > 1e-9 * np.abs(values).max(axis=0), sd, np.inf
    )


def compress(values: np.ndarray) -> np.ndarray:
    """Take a logarithm that tolerates zeros, signs and any unit."""
    size = np.abs(values[np.isfinite(values) & (values != 0)])
    return np.sign(values) * np.log1p(np.abs(values) / (0.1 * np.median(size) if len(size) else 1))


def _degrees(network: Network) -> np.ndarray:
    n = len(network.nodes)
    return np.stack([np.bincount(end, minlength=n) for end in (network.source, network.target)], 1)


def node_features(network: Network) -> np.ndarray:
    """Return standardised coordinates or, without any, log out- and in-degree."""
    xy = network.coordinates
    return standardise(np.log1p(_degrees(network)) if xy is None else xy).astype(np.float32)


def link_features(network: Network, routes: bool) -> np.ndarray:
    """Return topology, geometry, zone, attribute and route features, of shape (links, features)."""
    numbers, flags = _attributes(network.attributes)
    numbers += _topology(network)
    if (xy := network.plane) is not None:
        numbers += _location((xy[network.source] + xy[network.target]) / 2)
    if routes:
        numbers += list(np.log(route_flows(network) + 0.02).T)
    columns = [
        standardise(column.astype(float)).clip(-4, 4).astype(np.float32) for column in numbers
    ]
    # Rare categories would be huge if standardised, and so get more say than their counts earn.
    columns += [np.float32(2) * flag for flag in flags]
    varying = [column for column in columns if np.ptp(column) > 0] or columns[:1]
    return np.stack(varying, axis=1, dtype=np.float32)


def attribute_features(network: Network) -> list[np.ndarray]:
    """Return the attributes as numbers, a column each, but for those that never vary."""
    numbers, flags = _attributes(network.attributes)
    return [column for column in (*numbers, *flags) if (column != column[0]).any()]


def neighbour_counts(network: Network) -> np.ndarray:
    """Return how many nodes each node has a link to or from."""
    source, target, n = network.source, network.target, len(network.nodes)
    pairs = pd.unique(np.minimum(source, target) * n + np.maximum(source, target))
    return np.bincount(np.concatenate([pairs // n, pairs % n]), minlength=n)


def _topology(network: Network) -> list[np.ndarray]:
    source, target, xy = network.source, network.target, network.plane
    neighbours = neighbour_counts(network)
    per_node = [
        *np.log1p(_degrees(network)).T,
        np.log1p(neighbours),
        neighbours == 1,
        network.zones,
    ]
    columns = [network.twin >= 0, source == target]
    columns += [values[end] for values in per_node for end in (source, target)]
    columns.append(
        np.log(network.links.groupby(["source", "target"])["load"].transform("size").to_numpy())
    )
    before, after, cosine = turns(source, target, network.twin, xy)
    for links in (before, after):
        straightest = np.full(len(source), -1.0)
        np.maximum.at(straightest, links, cosine)
        columns += [np.bincount(links, minlength=len(source)) == 1, straightest]
    if xy is not None:
        columns.append(compress(np.linalg.norm(xy[source] - xy[target], axis=1)))
    return columns


def _location(middle: np.ndarray) -> list[np.ndarray]:
    """Where each link lies, how far out, and how dense the network is around it."""
    middle = middle - middle.mean(axis=0)
    tree, distances = KDTree(middle), np.empty((len(middle), 3))
    for column, rank in zip(distances.T, (12, 48, 192), strict=True):
        # On a large map, links that the tree keeps together share their far neighbours' distance.
        together = rank // 12 if len(middle) > _LARGE else 1
        found = tree.query(middle[tree.indices[::together]], [min(rank, len(middle))])[0]
        column[tree.indices] = np.repeat(found, together)[: len(middle)]
    return [*middle.T, np.hypot(*middle.T), *map(compress, distances.T)]


def _attributes(table: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray]]:
    numeric = table.select_dtypes("number")
    if {"length", "time"} <= set(numeric):
        numeric = pd.concat(
            [numeric, numeric["length"] / numeric["time"].replace(0, np.nan)], axis=1
        )
    numbers, flags = [], []
    for _, column in numeric.items():
        values, gap = compress(column.to_numpy(float)), column.isna().to_numpy()
        if not gap.all():
            numbers.append(np.where(gap, np.nanmean(values), values))
            flags.append(gap)
    for _, column in table.select_dtypes(exclude="number").items():
        levels = column.value_counts().index[:MAX_LEVELS]
        flags += [(column == level).to_numpy() for level in levels]
    return numbers, flags
