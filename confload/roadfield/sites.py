"""A network as RoadField sees it. Nothing here reads a load."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from confload.features.attributes import varying_attributes
from confload.features.continuity import describe_strokes
from confload.features.description import Description
from confload.features.matrices import incidence, row_means
from confload.features.places import link_places
from confload.features.table import MOST_SD, Columns, Features, standardise
from confload.network import Network, distinct
from confload.roadfield.partitions import (
    PARTITIONS,
    co_membership,
    random_stretches,
    stretch_means,
)

_NEIGHBOURHOOD = 24  # Sites: a block or two.


@dataclass(frozen=True, eq=False)
class Sites:
    """A *site* is a two-way road if stations count both directions together, and else a link.

    Attributes:
        of_link: Each link's site.
        counted: The sites that have a count, whatever its role.
        features: Standardised features, with a row per site.
        position: Coordinates with a spread of about 1; (sites, dimensions).
        partitions: For each of ``PARTITIONS``, labels of shape (sites, draws).
        stroke: Each link's stroke, which runs one way.
        direction_features: What may make a link busier than its reverse; (links, features).
    """

    of_link: np.ndarray
    counted: np.ndarray
    features: Features
    position: np.ndarray
    partitions: dict[str, np.ndarray]
    stroke: np.ndarray
    direction_features: np.ndarray

    @classmethod
    def of(cls, description: Description, link_features: Features, groups: np.ndarray) -> "Sites":
        """Build the sites. ``groups`` are equal on links that share a station."""
        network, runs = description.network, description.continuity
        two_way = _counted_as_roads(network, groups)
        unit = network.road if two_way else np.arange(len(network.links))
        _, first_link, of_link = np.unique(unit, return_index=True, return_inverse=True)
        member = incidence(of_link, len(first_link))
        average = row_means(member.T).astype(np.float32)

        chain_links = np.bincount(runs.chain)[runs.chain[first_link]]
        partitions = random_stretches((average @ runs.ties @ member).tocsr(), chain_links)
        partitions |= _fixed_partitions(network, runs.stroke, groups, first_link, of_link)

        position = average @ link_places(network)
        position = (position - position.mean(axis=0)) / (position.std(axis=0).mean() or 1)
        features = _site_features(description, link_features, average, partitions, position)
        directions = np.empty((len(of_link), 0))
        if two_way:
            directions = _direction_features(description, position[of_link])
        counted = distinct(of_link[network.counted])
        position = position.astype(np.float32)
        return cls(of_link, counted, features, position, partitions, runs.stroke, directions)

    def __len__(self) -> int:
        return len(self.position)

    def co_membership(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return how often two sites share a label, of shape (partitions, rows, columns)."""
        found = np.empty((len(PARTITIONS), len(rows), len(columns)), np.float32)
        for matrix, name in zip(found, PARTITIONS, strict=True):
            labels = self.partitions[name]
            co_membership(labels[rows], labels[columns]).toarray(out=matrix)
        return found


def _counted_as_roads(network: Network, groups: np.ndarray) -> bool:
    """Whether most counted links of two-way roads share their station with their reverse."""
    together = (groups == groups[network.twin])[network.counted & (network.twin >= 0)]
    return bool(together.sum() > len(together) / 2)


def _fixed_partitions(
    network: Network,
    stroke: np.ndarray,
    groups: np.ndarray,
    first_link: np.ndarray,
    of_link: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the partitions that have just one draw."""
    reverse_stroke = np.where(network.twin < 0, stroke, stroke[network.twin])
    station = groups[first_link]
    # A station may have counted just the second direction of a site.
    station[of_link[network.counted]] = groups[network.counted]
    return {
        "stroke": np.minimum(stroke, reverse_stroke)[first_link, None],
        "road": network.road[first_link, None],
        "station": station[:, None],
    }


def _site_features(
    description: Description,
    link_features: Features,
    average: sparse.csr_array,
    partitions: dict[str, np.ndarray],
    position: np.ndarray,
) -> Features:
    """Add to the link features those of each site's stroke, stretches and neighbourhood."""
    network, sketch = description.network, description.sketch
    strokes = describe_strokes(network, description.continuity, sketch.values)
    attributes, traffic = varying_attributes(network), average @ sketch.values
    traffic_along = stretch_means(partitions["short stretch"], traffic)
    attributes_along = stretch_means(partitions["medium stretch"], average @ attributes.values)
    blocks = [
        Features(sketch.names, traffic),
        Features(tuple(strokes), average @ np.column_stack([*strokes.values()])),
        sketch.renamed("stretch {}", traffic_along),
        attributes.renamed("stretch {}", attributes_along),
        Features.of(_neighbourhood(position, traffic), len(position)),
    ]
    scaled = [standardise(block.values).clip(-MOST_SD, MOST_SD) for block in blocks]
    names = tuple(name for block in (link_features, *blocks) for name in block.names)
    return Features(names, np.hstack([average @ link_features.values, *scaled], dtype=np.float32))


def _neighbourhood(position: np.ndarray, traffic: np.ndarray) -> Columns:
    """How busy the sketch is nearby, and how this site ranks there."""
    if not traffic.shape[1]:
        return {}
    own = traffic.mean(axis=1)
    ranks = np.arange(1, min(len(own), _NEIGHBOURHOOD) + 1)
    around = own[KDTree(position).query(position, ranks)[1]]
    return {
        "mean traffic nearby": around.mean(axis=1),
        "most traffic nearby": around.max(axis=1),
        "traffic rank nearby": (around < own[:, None]).mean(axis=1),
    }


def _direction_features(description: Description, position: np.ndarray) -> np.ndarray:
    """A link's surplus of routes over its reverse, its heading, and whether it leads outwards."""
    network, traffic = description.network, description.sketch.values
    columns = [traffic - traffic[network.twin]]
    if (xy := network.plane) is not None:
        heading = xy[network.target] - xy[network.source]
        heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-12)
        outwards = np.tanh((heading * position).sum(axis=1, keepdims=True))
        columns += [heading, outwards]
    return np.hstack(columns, dtype=np.float32)
