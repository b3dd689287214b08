"""What to assume of road classes that have few counts or none.

Trees cannot extrapolate, and a Gaussian process falls back on the mean of the counts. So the mean
log load of class c is modelled as μ + β·rank(c) + ε(c), by Bayesian linear regression on the
classes' training loads. β is about 1, and ε is alike for classes of like rank. Far from the counted
classes the posterior is wide, and a class's own counts narrow it.

All of it is in logs, so it holds whatever the loads' unit. The numbers were set by hiding other
classes than those that docs/results.md reports.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from confload.features.hierarchy import Hierarchy, class_column
from confload.network import Network

_SLOPE_SD = 0.1  # Of β, which is 1 beforehand.
_BEND_SD = 0.15  # Of a change in β beyond the counted ranks, which no count can show.
_VAGUE_SD = 10.0  # Of μ.
_KINDRED_SD, _KINDRED_RANK = 0.2, 1.5  # The part of ε that classes within so much rank share.

_RANK_SLOPE = 0.1  # Within a class, links differ as the model says, and by so much of their ranks.
_TYPICAL_SD = 0.55  # How far counts stray from that, before any are seen. It is worth
_TYPICAL_COUNTS = 10  # so many counts.
_SD_PER_LEVEL = 0.12  # Quiet classes vary more: so much more for each factor of e below the counts,
_LEAST_SD = 0.4  # and busy ones no less than this.

_HALF_COUNTS = 1.5  # With so many counts of its own, the prior and the model have an equal say.
_FAMILIAR = 20  # With so many, the model has all the say.
_FAIR_SHARE = 0.6  # A class with this share of the usual counts per link is small, not neglected.
_TIER_POWER = 3  # A tier's counts are discounted by its share of that, to this power.
_LOCAL_STREETS = (0.08, 0.16)  # Shares of the links: low tiers get no say below, and all above.
# The chance of the worst shortage of counts: tiers get no say above the first, and all below the
# second. They are small because dozens of tiers and tails are tested; neither was tuned.
_BY_CHANCE = (0.005, 0.0005)
# So few counts of a class, so many sd from what the others imply, may be of another street. They
# keep this share of their say, so that the intervals still reach towards them. None was tuned.
_LONE_COUNTS, _CONTRARY_SD, _CONTRARY_SAY = 2, 3.0, 0.2


class ClassLevels(NamedTuple):
    """One split's posterior, by class.

    Attributes:
        weight: The prior's say, from 0 to 1. The model has the rest.
        level: The class's mean log load.
        level_sd: Its sd, an error that is common to all links of the class.
        link_sd: How far a link strays from its own estimate besides.
    """

    weight: np.ndarray
    level: np.ndarray
    level_sd: np.ndarray
    link_sd: np.ndarray


def within_class(hierarchy: Hierarchy, estimate: np.ndarray) -> np.ndarray:
    """Return how far each link should lie above its class's mean, given a model's estimate."""
    of_link = hierarchy.of_link
    class_mean = np.bincount(of_link, estimate) / np.bincount(of_link)
    return estimate - class_mean[of_link] + _RANK_SLOPE * hierarchy.link_rank


def class_levels(
    hierarchy: Hierarchy, known: np.ndarray, level: np.ndarray, station: np.ndarray
) -> ClassLevels:
    """Return the posterior of every class.

    Args:
        hierarchy: The classes and their ranks.
        known: The training links.
        level: For each of those, its log load less :func:`within_class`.
        station: For each of those, its group.
    """
    classes = pd.RangeIndex(len(hierarchy.rank))
    stations = pd.Series(level).groupby([hierarchy.of_link[known], station]).mean()
    by_class = stations.groupby(level=0)
    counts = by_class.size().reindex(classes, fill_value=0).to_numpy()
    squares = ((stations - by_class.transform("mean")) ** 2).sum()
    freedom = len(stations) - (counts > 0).sum()
    pooled = (squares + _TYPICAL_COUNTS * _TYPICAL_SD**2) / (freedom + _TYPICAL_COUNTS)

    share = _sampling_share(hierarchy.of_link, known)
    neglect = 1 - (share / _FAIR_SHARE).clip(max=1)
    # A neglected tier mixes classes, and its counts may all be on one that is unlike the rest.
    telling = counts if hierarchy.names else counts * (1 - neglect) ** _TIER_POWER
    seen, counted_level = counts > 0, by_class.mean().reindex(classes).to_numpy()
    contrary = _are_contrary(hierarchy, counts, counted_level, pooled)
    telling = np.where(contrary, _CONTRARY_SAY * telling, telling)
    mean, sd = _posterior(hierarchy, seen, counted_level[seen], pooled / telling[seen])
    link_sd = np.sqrt(pooled) + _SD_PER_LEVEL * (stations.mean() - mean)
    weight = np.where(contrary, 1 - _CONTRARY_SAY, _say_of_prior(telling) * neglect)
    if not hierarchy.names:
        # Local streets are much of any city. A few low links without counts are just quiet roads.
        low = hierarchy.rank < np.median(hierarchy.rank[hierarchy.of_link[known]])
        weight[low] *= np.interp((weight * low)[hierarchy.of_link].mean(), _LOCAL_STREETS, (0, 1))
        weight *= _unlike_random_sample(hierarchy, counts)
    return ClassLevels(weight, mean, sd, np.maximum(link_sd, _LEAST_SD))


def overrules(weight: np.ndarray) -> np.ndarray:
    """Tell from the prior's say in a named class with counts whether they were contrary.

    Counts that are believed leave it less, so a checkpoint need store nothing else.

    >>> overrules(_say_of_prior(np.array([1, 2]))).tolist()
    [False, False]
    """
    return np.isclose(weight, 1 - _CONTRARY_SAY)


def may_be_neglected(network: Network, groups: np.ndarray) -> bool:
    """Tell cheaply whether the prior could have a say, since a hierarchy takes time to rank."""
    counted, road_class = network.counted, class_column(network)
    if road_class is None:
        return bool(counted.mean() < _FAIR_SHARE)
    of_link = pd.factorize(road_class)[0]
    stations = pd.Series(groups[counted]).groupby(of_link[counted]).nunique()
    stations = stations.reindex(range(of_link.max() + 1), fill_value=0)
    neglected = (stations < 2 * _FAMILIAR) & (_sampling_share(of_link, counted) < _FAIR_SHARE)
    return bool((neglected | (stations <= _LONE_COUNTS)).any())


def _are_contrary(
    hierarchy: Hierarchy, counts: np.ndarray, level: np.ndarray, variance: float
) -> np.ndarray:
    """Mark the classes whose one or two counts are at odds with the well-counted classes."""
    settled = counts > _LONE_COUNTS
    if not hierarchy.names or not settled.any():
        return np.zeros(len(counts), bool)
    implied, sd = _posterior(hierarchy, settled, level[settled], variance / counts[settled])
    z = np.abs(level - implied) / np.sqrt(sd**2 + variance)
    return ~settled & (z > _CONTRARY_SD)


def _sampling_share(of_link: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each class's counts per link, as a share of that around a typical count."""
    rate = np.bincount(of_link, known) / np.bincount(of_link)
    return rate / np.median(rate[of_link[known]])


def _unlike_random_sample(hierarchy: Hierarchy, counts: np.ndarray) -> float:
    """Return 0 if chance explains every tier's shortage of counts, rising to 1 if it cannot.

    Tiers are thin slices, and even a random sample misses some. The model then knows them better
    than the prior does. Each tier is tested alone, with all below it, and with all above it.
    """
    order = np.argsort(hierarchy.rank)
    alone = np.array([counts, np.bincount(hierarchy.of_link)])[:, order]
    found, links = np.hstack([alone, alone.cumsum(axis=1), alone[:, ::-1].cumsum(axis=1)])
    chance = bdtr(found, counts.sum(), links / len(hierarchy.of_link)).min()
    return float(np.interp(-np.log(max(chance, 1e-300)), -np.log(_BY_CHANCE), (0, 1)))


def _say_of_prior(counts: np.ndarray) -> np.ndarray:
    """Fall smoothly from 1 without counts to 0 for a familiar class.

    >>> _say_of_prior(np.array([0, 1, 3, 10, 20])).round(2)
    array([1.  , 0.69, 0.2 , 0.02, 0.  ])
    """
    say, last = (1 / (1 + (n / _HALF_COUNTS) ** 2) for n in (counts, _FAMILIAR))
    return np.maximum((say - last) / (1 - last), 0)


def _posterior(
    hierarchy: Hierarchy, seen: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's level and its sd, given the ``mean`` and its ``variance`` where seen."""
    rank = hierarchy.rank - hierarchy.rank[seen].mean()
    prior = rank + mean.mean()
    kindred = _KINDRED_SD**2 * np.exp(-np.abs(rank[:, None] - rank) / _KINDRED_RANK)
    line = _VAGUE_SD**2 + _SLOPE_SD**2 * np.outer(rank, rank)
    beyond = rank - rank.clip(rank[seen].min(), rank[seen].max())
    line += _BEND_SD**2 * np.outer(beyond, beyond).clip(0)
    covariance = line + kindred + np.diag(hierarchy.rank_sd**2)
    gain = np.linalg.solve(covariance[seen][:, seen] + np.diag(variance), covariance[seen]).T
    explained = (gain * covariance[:, seen]).sum(axis=1)
    return prior + gain @ (mean - prior[seen]), np.sqrt(covariance.diagonal() - explained)
