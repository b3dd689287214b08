"""A day's factor: its traffic in relation to the annual average, at the usual station.

Every function takes ``relative``, the stations' daily totals over their own annual averages.
"""

import numpy as np
import pandas as pd

from confload.annual.averages import cell_of


def same_day(relative: pd.DataFrame) -> pd.Series:
    """Return each day's interquartile mean over the stations, or NaN if none was counted."""
    stations = relative.count(axis=1).to_numpy()[:, None]
    cut = _trimmed(stations)
    total = _sum_of_ranks(np.sort(relative.to_numpy()), cut, stations - cut)
    return pd.Series(_mean(total, stations - 2 * cut)[:, 0], relative.index)


def same_day_of_others(relative: pd.DataFrame) -> pd.DataFrame:
    """Return, for each station and day, :func:`same_day` without it."""
    others = np.maximum(relative.count(axis=1).to_numpy()[:, None] - 1, 0)
    cut, ordered = _trimmed(others), np.sort(relative.to_numpy())
    # The others' middle ranks are these, less the station itself or else the end nearest to it.
    ends = [np.take_along_axis(ordered, rank, axis=1) for rank in (cut, others - cut)]
    total = _sum_of_ranks(ordered, cut, others - cut + 1) - np.clip(relative.to_numpy(), *ends)
    means = _mean(np.maximum(total, 0), others - 2 * cut)
    of_others = pd.DataFrame(means, relative.index, relative.columns)
    return of_others.mask(relative.isna(), same_day(relative), axis=0)


def month_and_weekday(relative: pd.DataFrame) -> pd.Series:
    """Return the mean factor of each pair of month and weekday, by its number."""
    return same_day(relative).groupby(cell_of(relative.index)).mean()


def month_and_weekday_of_others(relative: pd.DataFrame) -> pd.DataFrame:
    """Return the factor that each station's day would get from other stations on other days."""
    of_others = same_day_of_others(relative)
    cells = of_others.groupby(cell_of(relative.index))
    other_days = cells.transform("count") - of_others.notna()
    return (cells.transform("sum") - of_others.fillna(0)) / other_days.where(other_days > 0)


def _trimmed(stations: np.ndarray) -> np.ndarray:
    """A quarter goes at either end, and one of three, so that roadworks move no factor."""
    return (stations + 1) // 4


def _sum_of_ranks(ordered: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    rank = np.arange(ordered.shape[1])
    return np.asarray(ordered.sum(axis=1, where=(rank >= first) & (rank < end), keepdims=True))


def _mean(total: np.ndarray, number: np.ndarray) -> np.ndarray:
    return np.asarray(total / np.where(number > 0, number, np.nan))
