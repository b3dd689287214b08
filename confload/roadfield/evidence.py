"""The loads that RoadField may learn from, and their prior mean.

The prior mean m is the mean of a split's training loads, plus any :mod:`~confload.roadfield.drift`.
The process models y = (load − m) / sd, and its constant and linear kernels correct m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from confload.features.matrices import incidence
from confload.roadfield.kernels import Pairs
from confload.roadfield.sites import Sites


class Loads(NamedTuple):
    """Standardised loads, of shape (splits, links or sites).

    Attributes:
        known: Which a split may see.
        value: Those, and 0 elsewhere.
        noise: The variance that is known to be added to each, as to a short or an old count.
    """

    known: np.ndarray
    value: np.ndarray
    noise: np.ndarray

    def by_site(self, sites: Sites) -> "Loads":
        """Average the known links of each site."""
        member = incidence(sites.of_link, len(sites))
        links = self.known @ member
        value, noise = (
            (part @ member / np.maximum(links, 1)).astype(np.float32) for part in self[1:]
        )
        return Loads(links > 0, value, noise)


class Block(NamedTuple):
    """Some counted sites as tensors: their pairs, and their :class:`Loads`."""

    pairs: Pairs
    known: Tensor
    value: Tensor
    noise: Tensor

    def of_split(self, split: int) -> tuple[Pairs, Tensor, Tensor]:
        """Return the sites whose loads this split may see, those loads, and their added noise."""
        seen = self.known[split].nonzero()[:, 0]
        return self.pairs.select(seen, seen), self.value[split, seen], self.noise[split, seen]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A network's sites with each split's training loads, and no others.

    Attributes:
        sites: What is estimated.
        on_links: The training loads.
        prior_mean: m, on the model's scale; (splits, 1) or, with a drift, (splits, links).
        prior_sd: The loads' standard deviation; (splits, 1).
        seeds: A seed per split. With several series, each further field adds as many splits again.
        folds: How many of the splits make one run.
        drift_features: With a drift, each split's further columns for the forest.
    """

    sites: Sites
    on_links: Loads
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    seeds: list[int]
    folds: int
    drift_features: Sequence[np.ndarray] = ()

    @cached_property
    def on_sites(self) -> Loads:
        return self.on_links.by_site(self.sites)

    def forest_features(self, split: int) -> np.ndarray:
        features = self.sites.features.values
        return (
            np.hstack([features, self.drift_features[split]]) if self.drift_features else features
        )

    def block(self, chosen: np.ndarray, device: torch.device | None = None) -> Block:
        loads = (torch.as_tensor(part[:, chosen], device=device) for part in self.on_sites)
        return Block(site_pairs(self.sites, chosen, chosen, device), *loads)


def standardised(
    load: np.ndarray,
    known: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    noise: np.ndarray | float = 0.0,
) -> Loads:
    """Return y where a split knows the load. Nothing of the others remains."""
    value, noise = (
        np.where(known, part, 0).astype(np.float32) for part in ((load - mean) / sd, noise / sd**2)
    )
    return Loads(known, value, noise)


def site_pairs(
    sites: Sites, rows: np.ndarray, columns: np.ndarray, device: torch.device | None = None
) -> Pairs:
    """Return what the kernels need to know of each of ``rows`` beside each of ``columns``."""

    def tensor(values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, device=device)

    features = sites.features.values
    return Pairs.of(
        (tensor(features[rows]), tensor(features[columns])),
        (tensor(sites.position[rows]), tensor(sites.position[columns])),
        tensor(sites.co_membership(rows, columns)),
    )
