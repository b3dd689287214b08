"""Correct a sum of estimates by the left-out counts: a survey's ratio estimator, or
prediction-powered inference (Angelopoulos et al., 2023).

Link errors are correlated, so neither bounds nor variances add up. The variance here is that of
the correction, and of the links' own errors.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_SHARED = 0.25  # With borrowed stations, the share of error variance taken as common to the links.
_MOST_LEVERAGE = (
    0.75  # One station may be most of a sample. Its residual is inflated as if no more.
)
_LARGE_STATION = 3  # In mean squared sizes: larger stations are weighted down.
_TILT = (0.0, 4.0)  # The range of factors on a station's say, so that none decides alone.
_AMOUNTS = ["count", "estimate", "size"]


class Sum(NamedTuple):
    """An estimated sum over uncounted links, its variance, and the stations behind them."""

    value: float
    variance: float
    stations: int


def corrected_sum(
    links: pd.DataFrame, sample: pd.DataFrame, signed: bool, borrowed: bool, balance: bool
) -> Sum:
    """Estimate the sum over the uncounted ``links`` from the left-out counts in ``sample``.

    Args:
        links: A row per link, with its ``count`` or NaN, ``estimate``, the ``size`` of its error,
            its ``group``, and its ``weight`` in the sum.
        sample: The same, with each left-out count's ``station`` or −1, and its ``say``.
        signed: Loads may be negative.
        borrowed: The sample is of other classes than the links.
        balance: Adjust the sample's say, so that it is about as busy as the links.
    """
    links, sample = links[links["count"].isna()], sample[sample["station"] >= 0]
    if balance:
        sample = sample.assign(say=_balanced(sample, links))
    unknown, seen = _weighted(links, "weight", "group"), _weighted(sample, "say", "station")
    # The correction is in proportion to the estimates or, where they have signs, to their errors.
    basis = "size" if signed or not seen["estimate"].sum() else "estimate"
    sampled = seen[basis].sum() or 1
    rate = (seen["count"] - seen["estimate"]).sum() / sampled
    residual = seen["count"] - seen["estimate"] - rate * seen[basis]
    expansion = unknown[basis].sum() / sampled
    value = unknown["estimate"].sum() + rate * unknown[basis].sum()

    # The residuals show the variance directly, unless the sample has missed the largest links.
    # The intervals' sizes, which are known for every link, guard against that.
    leverage = (seen[basis] / sampled).clip(upper=_MOST_LEVERAGE)
    direct = np.square(residual / (1 - leverage)).sum() * expansion * (1 + expansion)
    squared_sizes = expansion**2 * np.square(seen["size"]).sum() + np.square(unknown["size"]).sum()
    per_size = _variance_per_size(residual, seen["size"])
    variance = max(direct, per_size * squared_sizes)
    if borrowed:
        variance += _SHARED * per_size * unknown["size"].sum() ** 2
    return Sum(value, variance, len(seen))


def _balanced(sample: pd.DataFrame, links: pd.DataFrame) -> pd.Series:
    """Tilt the say towards busy roads, by the linear calibration of Deville and Särndal (1992).

    Then the correction holds even if the model is too high on busy roads and too low on quiet ones.
    """
    mass, wanted = sample["say"] * sample["estimate"], links["weight"] * links["estimate"]
    if not (mass.sum() > 0 and wanted.sum() > 0):
        return sample["say"]
    busy = np.log1p(sample["estimate"])
    mean = np.average(busy, weights=mass)
    gap = np.average(np.log1p(links["estimate"]), weights=wanted) - mean
    tilt = gap * (busy - mean) / (np.average((busy - mean) ** 2, weights=mass) or np.inf)
    return sample["say"] * (1 + tilt).clip(*_TILT)


def _weighted(links: pd.DataFrame, weight: str, by: str) -> pd.DataFrame:
    return links[_AMOUNTS].mul(links[weight], axis=0).groupby(links[by]).sum()


def _variance_per_size(residual: pd.Series, size: pd.Series) -> float:
    """Return the ratio of squared residuals to squared sizes.

    The largest stations are weighted down, so that a few do not decide it. The smallest are not
    weighted up: a count on a road that was thought empty is no great error in a total.
    """
    weight = 1 / (size**2 + _LARGE_STATION * ((size**2).mean() or 1))
    return (weight * residual**2).sum() / ((weight * size**2).sum() or 1)
