"""AASHTO's annual average: the mean over weekdays of the mean over months."""

import numpy as np
import pandas as pd

MONTHS, WEEKDAYS = 12, 7
CELLS = MONTHS * WEEKDAYS
# A counter is permanent in a year if it has days in this many months, and on half of the
# 84 pairs of month and weekday. So at most one season has to be filled in from other stations.
FEWEST_MONTHS = 9
FEWEST_CELLS = CELLS // 2


def cell_of(dates: pd.Index) -> np.ndarray:
    """Number each date's pair of month and weekday, from 0 for a Monday in January."""
    dates = pd.DatetimeIndex(dates)
    return (np.asarray(dates.month) - 1) * WEEKDAYS + np.asarray(dates.day_of_week)


class ByDate:
    """A figure for each date: that of the day itself, or else of its month and weekday."""

    def __init__(self, of_days: pd.Series, of_cells: pd.Series) -> None:
        self._of_days = of_days.dropna().to_dict()
        self._of_cells = of_cells.reindex(range(CELLS)).to_numpy()

    def has_all(self, dates: pd.Index) -> bool:
        """Whether each of these days has a figure of its own."""
        return all(date in self._of_days for date in dates)

    def on(self, dates: pd.Index) -> np.ndarray:
        usual = zip(dates, self._of_cells[cell_of(dates)], strict=True)
        return np.array([self._of_days.get(date, figure) for date, figure in usual])


def year_of(dates: pd.Index, first_month: int = 1) -> np.ndarray:
    """Return the calendar year in which each date's year of counting began."""
    dates = pd.DatetimeIndex(dates)
    return np.asarray(dates.year - (dates.month < first_month))


def cell_means(days: pd.DataFrame) -> pd.DataFrame:
    """Return each column's mean on each pair of month and weekday."""
    return days.groupby(cell_of(days.index)).mean().reindex(range(CELLS))


def is_permanent(days: pd.DataFrame) -> pd.Series:
    """Tell which counters have enough of one year's ``days`` for an average of their own."""
    counted = cell_means(days).notna()
    months = counted.groupby(counted.index // WEEKDAYS).any().sum()
    weekdays = counted.groupby(counted.index % WEEKDAYS).any().sum()
    return (months >= FEWEST_MONTHS) & (weekdays == WEEKDAYS) & (counted.sum() >= FEWEST_CELLS)


def annual_averages(days: pd.DataFrame, factors: pd.Series | None = None) -> pd.Series:
    """Return each counter's average over one year's ``days``.

    Args:
        days: The daily totals.
        factors: Each day's traffic in relation to the year's. With them, a month's weekday that a
            counter lacks is filled in, so that a winter's gap does not raise its average.
    """
    cells = cell_means(days)
    if factors is not None:
        known = days[factors.notna()]
        expected = known.notna().mul(factors.dropna(), axis=0).sum()
        level = known.sum() / expected.where(expected > 0)
        usual = cell_means(factors.to_frame()).to_numpy()
        cells = cells.where(cells.notna(), usual * level.to_numpy())
    return cells.groupby(cells.index % WEEKDAYS).mean().mean()
