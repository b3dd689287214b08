"""RoadField's parts under their released names, over :mod:`confload.roadfield`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from confload.features.attributes import varying_attributes
from confload.features.continuity import Continuity, describe_strokes
from confload.features.description import Description
from confload.features.links import describe_links
from confload.features.table import Features
from confload.network import Network
from confload.roadfield import directions, forest, posterior, sites
from confload.roadfield.kernels import Pairs
from confload.roadfield.partitions import PARTITIONS
from confload.roadfield.process import GaussianProcess, negative_log_likelihood
from confload.roadfield.stored import unstack

KINDS = len(PARTITIONS)
Opinion = forest.Marginals


def link_features(network: Network, routes: bool) -> np.ndarray:
    return describe_links(network, routes).values


def attribute_features(network: Network) -> list[np.ndarray]:
    return list(varying_attributes(network).values.T)


def stroke_features(network: Network, runs: Continuity, busy: np.ndarray) -> np.ndarray:
    return np.column_stack([*describe_strokes(network, runs, busy).values()])


class Roads:
    """:class:`~confload.roadfield.sites.Sites`."""

    def __init__(self, found: sites.Sites) -> None:
        self.sites, self.site, self.stroke = found, found.of_link, found.stroke
        self.features, self.place = found.features.values, found.position
        self.leaning, self.kinship = found.direction_features, found.co_membership
        self.partitions = [found.partitions[name] for name in PARTITIONS]

    @classmethod
    def of(
        cls, network: Network, features: np.ndarray, groups: np.ndarray, routes: bool
    ) -> "Roads":
        named = Features.numbered(features)
        return cls(sites.Sites.of(Description(network, routes), named, groups))

    def __len__(self) -> int:
        return len(self.sites)


def refine(
    features: np.ndarray, field: Opinion, known: np.ndarray, load: np.ndarray, trees: int, seed: int
) -> np.ndarray:
    return forest.correct(features, field, known, load, trees, seed)


def directional_excess(roads: Roads, excess: np.ndarray, known: np.ndarray) -> np.ndarray:
    return directions.directional_excess(roads.sites, excess, known)


class SiteLoads(NamedTuple):
    """:class:`~confload.roadfield.evidence.Loads`."""

    known: np.ndarray
    load: np.ndarray


class Sites(NamedTuple):
    features: Tensor
    place: Tensor


class Evidence(NamedTuple):
    sites: Sites
    kinship: Tensor
    known: Tensor
    load: Tensor


class Posterior(NamedTuple):
    precision: Tensor
    weights: Tensor
    doubt: Tensor

    def members(self) -> list[posterior.Posterior]:
        return [posterior.Posterior(*parts) for parts in zip(*self, strict=True)]


class _Callable(GaussianProcess):
    def forward(self, method: Callable[..., Tensor], *args: Any) -> Tensor:
        return method(self, *args)


class FieldNet(nn.Module):
    """A stack of :class:`~confload.roadfield.process.GaussianProcess`, in five tensors."""

    def __init__(self, features: int, kinds: int) -> None:
        super().__init__()
        self.relevance = nn.Parameter(torch.empty(1, 2, 1, features))
        self.reach = nn.Parameter(torch.empty(1, 3, 1, 1))
        self.smooth = nn.Parameter(torch.empty(1, 1, 1))
        self.local = nn.Parameter(torch.empty(1, kinds + 2))
        self.amplitude = nn.Parameter(torch.empty(1, features))
        self._sizes = features, kinds
        for name, view in unstack(self.state_dict()).items():
            view.copy_(_Callable(features, kinds).get_parameter(name.removeprefix("0.")).detach())

    def _each(self, method: Callable[..., Tensor], *args: Any) -> Tensor:
        process, stacked, found = _Callable(*self._sizes), dict(self.named_parameters()), []
        for member in range(len(self.local)):
            own = unstack({name: value[member, None] for name, value in stacked.items()})
            own = {name.removeprefix("0."): value for name, value in own.items()}
            found.append(torch.func.functional_call(process, own, (method, *args)))
        return torch.stack(found)

    def penalty(self) -> Tensor:
        return self._each(GaussianProcess.penalty)

    def covariance(self, rows: Sites, columns: Sites, kinship: Tensor) -> Tensor:
        pairs = Pairs.of((rows.features, columns.features), (rows.place, columns.place), kinship)
        return self._each(GaussianProcess.covariance, pairs)

    def variance(self, sites: Sites) -> tuple[Tensor, Tensor]:
        prior = self._each(GaussianProcess.variance, sites.features)
        return prior, self._each(GaussianProcess.noise_variance, sites.features)

    def joint(self, x: Evidence) -> Tensor:
        seen = self.covariance(x.sites, x.sites, x.kinship) * x.known[..., None] * x.known[:, None]
        return seen + torch.diag_embed(self.variance(x.sites)[1] * x.known + 1 - x.known)

    def forward(self, x: Evidence) -> Tensor:
        return torch.stack(list(map(negative_log_likelihood, self.joint(x), x.load)))

    def condition(self, x: Evidence) -> Posterior:
        members = map(posterior.Posterior.given, self.joint(x), x.load)
        return Posterior(*map(torch.stack, zip(*members, strict=True)))

    def predict(
        self, sites: Sites, kinship: Tensor, x: Evidence, posterior: Posterior
    ) -> tuple[Tensor, Tensor]:
        cross = self.covariance(sites, x.sites, kinship) * x.known[:, None]
        given = zip(posterior.members(), cross, *self.variance(sites), strict=True)
        return _stacked([member.predict(*rest) for member, *rest in given])


def left_out(x: Evidence, posterior: Posterior) -> tuple[Tensor, Tensor]:
    given = zip(posterior.members(), x.load, strict=True)
    return _stacked([member.leave_station_out(y, x.kinship[-1]) for member, y in given])


def _stacked(moments: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    means, sds = zip(*moments, strict=True)
    return torch.stack(means), torch.stack(sds)
