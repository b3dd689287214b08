"""What one rank holds of the data: its own patches, and a few facts about the whole."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from confload.data.batch import Batch
from confload.data.dataset import LoadData
from confload.data.fill import Delta
from confload.data.patches import Patch
from confload.data.splits import Role
from confload.network import Network

Batches = dict[Role | None, list[Batch]]
_PREPARED_LINKS = 2_000_000  # Prepared graphs are large, so further patches are prepared anew.


class Outline(NamedTuple):
    """The sizes that a model is built for, and each split's seed and moments."""

    links: int
    link_features: int
    seeds: list[int]
    moments: np.ndarray
    logarithmic: bool
    train_counts: int

    @classmethod
    def of(cls, data: LoadData) -> "Outline":
        train_counts = len(np.unique(data.groups[data.has(Role.TRAIN)[0]]))
        links, features = data.features.shape
        seeds = data.seeds.ravel().tolist()
        return cls(links, features, seeds, data.moments, data.scale.logarithmic, train_counts)


def cut_batches(data: LoadData, visible: Network, patches: list[Patch], delta: Delta) -> Batches:
    """Return each patch with the loads of training, of validation and of no role."""
    graphs = replace(data, network=visible).graphs(patches, delta)
    batches: Batches = {Role.TRAIN: [], Role.VAL: [], None: []}
    links = 0
    for patch, graph in zip(patches, graphs, strict=True):
        cache: dict[Any, Any] | None = {} if links < _PREPARED_LINKS else None
        links += len(patch.links)
        for role, own in batches.items():
            own.append(data.batch(patch, graph, role, cache))
    return batches
