"""Growth from year to year, and how far a link drifts from it, from stations counted twice.

The year effect is a trend, a random walk, and a shock of its own for each year. Shocks have heavy
tails, so an odd year such as 2020 bends no trend. Each road class has a trend of its own, which is
shrunk towards the common one. The prior sds are what traffic usually does, in logs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

_TREND_SD, _CLASS_TREND_SD, _WALK_SD = 0.02, 0.007, 0.01  # A year.
_SHOCK_SD, _ODD_YEAR_SD = 0.015, 0.3  # Reweighting starts from the second, and finds the first.
_SHOCK_DEGREES, _CHANGE_DEGREES = 2, 4  # Of Student's t: for years, and for one station's change.
_REWEIGHTINGS = 15
# Two counts of one link differ by about 15%, and by 6% more for the root of each year between.
_USUAL_NOISE, _USUAL_DRIFT, _USUAL_PAIRS = 0.15**2, 0.06**2, 5
_MOST_CHANGE_SD = 3  # A change beyond this is a wrong count or a rebuilt road, and not drift.


@dataclass(frozen=True, eq=False)
class Growth:
    """Year effects in logs, each less that of the year to estimate.

    Attributes:
        years: The years that they are known for, in order.
        effect: The effect of each.
        variance: Its posterior variance.
        class_trend: What each road class adds to it a year.
        target: The year to estimate.
        trend: The common growth a year.
        noise: The variance between two counts of a link that lie no time apart.
        drift: What each year between them adds.
        pairs: How many changes at a station all this rests on.
    """

    years: np.ndarray
    effect: np.ndarray
    variance: np.ndarray
    class_trend: np.ndarray
    target: int
    trend: float
    noise: float
    drift: float
    pairs: int

    def at(self, year: np.ndarray, road_class: np.ndarray) -> np.ndarray:
        return self.effect[year - self.years[0]] + self.class_trend[road_class] * (
            year - self.target
        )

    def uncertainty(self, year: np.ndarray) -> np.ndarray:
        return self.variance[year - self.years[0]]

    def change_variance(self, gap: np.ndarray) -> np.ndarray:
        """Return the variogram: the variance between two counts of a link, so many years apart."""
        return np.where(gap == 0, 0, self.noise + self.drift * np.abs(gap))


def fit_growth(counts: pd.DataFrame, years: np.ndarray, target: int, classes: int) -> Growth:
    """Fit by iteratively reweighted Bayesian least squares.

    Args:
        counts: A row per ``link`` and ``year``, with its log load ``y``, ``station`` and
            ``road_class``, in order of link and year.
        years: Every year from the first that is needed to the last.
        target: The year to estimate.
        classes: The number of road classes.
    """
    changes = _changes(counts)
    start, end = (changes[name].to_numpy(int) for name in ("start", "year"))
    gap, change = end - start, changes["change"].to_numpy(float)
    each_year = np.eye(len(years))
    design = np.hstack(
        [
            each_year[end - years[0]] - each_year[start - years[0]],
            np.eye(classes)[changes["road_class"].to_numpy(int)] * gap[:, None],
        ]
    )
    time = years - years[0] + 1.0
    smooth = _TREND_SD**2 * np.outer(time, time) + _WALK_SD**2 * np.minimum.outer(time, time)
    shock = np.full(len(years), _ODD_YEAR_SD**2)
    noise, drift, weight = _USUAL_NOISE, _USUAL_DRIFT, np.ones(len(change))
    of_years = slice(len(years))
    for _ in range(_REWEIGHTINGS):
        year_precision = np.linalg.inv(smooth + np.diag(shock))
        precision = np.diag(np.full(design.shape[1], 1 / _CLASS_TREND_SD**2))
        precision[of_years, of_years] = year_precision
        weighted = design.T * weight / (noise + drift * gap)
        covariance = np.linalg.inv(precision + weighted @ design)
        fitted = covariance @ weighted @ change
        pull = year_precision @ fitted[of_years]
        shock = (_SHOCK_DEGREES * _SHOCK_SD**2 + (shock * pull) ** 2) / (_SHOCK_DEGREES + 1)
        squared = (change - design @ fitted) ** 2
        weight = (_CHANGE_DEGREES + 1) / (_CHANGE_DEGREES + squared / (noise + drift * gap))
        noise, drift = _variogram(gap, squared.clip(max=_MOST_CHANGE_SD**2 * (noise + drift * gap)))

    less_target = each_year - each_year[target - years[0]]
    variance = np.einsum("ij,jk,ik->i", less_target, covariance[of_years, of_years], less_target)
    effect, class_trend = less_target @ fitted[of_years], fitted[len(years) :]
    trend = float(_TREND_SD**2 * time @ pull)
    return Growth(years, effect, variance, class_trend, target, trend, noise, drift, len(change))


def _changes(counts: pd.DataFrame) -> pd.DataFrame:
    """Return each station's change from one of its years to the next, as the mean of its links'."""
    before = counts.groupby("link")[["year", "y"]].shift()
    changes = counts.assign(start=before["year"], change=counts["y"] - before["y"]).dropna(
        subset="change"
    )
    by_station = changes.groupby(["station", "start", "year"], as_index=False)
    return by_station.agg({"change": "mean", "road_class": "first"})


def _variogram(gap: np.ndarray, squared: np.ndarray) -> tuple[float, float]:
    """Fit noise + drift × gap to squared changes, with some pairs of the usual size among them."""
    usual_gap = np.tile([1, 10], _USUAL_PAIRS)
    gap = np.append(gap, usual_gap)
    squared = np.append(squared, _USUAL_NOISE + _USUAL_DRIFT * usual_gap)
    scale = 1 / (_USUAL_NOISE + _USUAL_DRIFT * gap)
    noise, drift = nnls(np.column_stack([scale, scale * gap]), scale * squared)[0]
    # An old count never keeps all its worth, however steady the few that were repeated.
    return max(noise, _USUAL_NOISE / 100), max(drift, _USUAL_DRIFT / 10)
