"""Find the days on which a permanent counter was dead, stuck or far off.

Rain, snow and holidays move all stations together, so a day is judged against the others'.
"""

import numpy as np
import pandas as pd

_SURE_WITNESSES = 3  # Among so many other counters, one that is off does not move the factor.
_NEARBY_DAYS = 29  # A counter's usual level is its median over four weeks.
_FAR_RATIO = 1.6  # A bad day is this far off, which takes in a lost lane or rows loaded twice,
_FAR_DEVIATIONS = 5.0  # and is this many of the counter's own standard deviations off.
_FAR_RATIO_ALONE = 10.0  # Without witnesses, a storm or a holiday must not pass for a fault.
_GLARING_RATIO = 4.0  # Anything from 4 to 10 gave the same coverage on Berlin's stations.
_SD_PER_MEDIAN_ERROR = 1.4826  # Of a normal distribution.
_SURELY_SOME = 25  # Where this many are expected, chance does not give 0, even with some clumping.
_BUSY = 200  # A road with this many on a usual day is never empty, nor the same day after day.
_FEWEST_FOR_SPREAD = 5  # Counters on a day, among which a faulty one or two set no median.
_STUCK_DAYS = 4
_RARELY = 0.25  # Totals that repeat on a larger share of a counter's days are rounded, not stuck.


def bad_days(days: pd.DataFrame, factors: pd.DataFrame, witnesses: pd.Series) -> pd.DataFrame:
    """Mark the bad days among one year's.

    Args:
        days: The daily totals.
        factors: For each of them, the day's factor at other counters, or NaN for want of those.
        witnesses: How many other counters there are on each date.
    """
    usual = _usual_level(days)
    expected = _expected(days, factors)
    alone = expected.isna()
    dead = (days == 0) & ((expected >= _SURELY_SOME) | (usual >= _BUSY))
    far_alone = (_log_ratio(days, usual).abs() > np.log(_FAR_RATIO_ALONE)) & (usual >= _BUSY)
    # Against a witness or two, the one at fault is the one that left its own usual week.
    unusual = _log_ratio(days, _expected(days, usual)).abs() > np.log(_FAR_RATIO)
    at_fault = unusual | (witnesses >= _SURE_WITNESSES).to_numpy()[:, None]
    return dead | _stuck(days) | (_far_off(days, expected) & at_fault) | (alone & far_alone)


def glaring_days(days: pd.DataFrame, factors: pd.DataFrame) -> pd.DataFrame:
    """Mark the faults that would be noticed in a short count too. Those of a lane would not."""
    plausible = _log_ratio(days, _expected(days, factors)).abs() <= np.log(_GLARING_RATIO)
    return (days == 0) | _stuck(days) | ~plausible


def _usual_level(days: pd.DataFrame) -> pd.DataFrame:
    """Return the running median of the days with traffic, which bridges a long outage."""
    nearby = days.where(days > 0).rolling(_NEARBY_DAYS, min_periods=1, center=True).median()
    return pd.DataFrame(np.fmin(nearby.ffill(), nearby.bfill()))


def _expected(days: pd.DataFrame, factors: pd.DataFrame) -> pd.DataFrame:
    """Scale the factors to each counter by weekday, since a park's path has a week of its own."""
    level = days.where(days > 0) / factors.where(factors > 0)
    return factors * level.groupby(pd.DatetimeIndex(days.index).day_of_week).transform("median")


def _log_ratio(days: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(np.log((days + 1) / (expected + 1)))


def _far_off(days: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    off = _log_ratio(days, expected).abs()
    # Counters differ most on the quietest days, as in snow, and small numbers vary by chance too.
    of_counter = off.median() * _SD_PER_MEDIAN_ERROR
    of_day = off.median(axis=1) * _SD_PER_MEDIAN_ERROR
    of_day = of_day.where(off.count(axis=1) >= _FEWEST_FOR_SPREAD, 0)
    steady = np.maximum.outer(of_day.to_numpy(), of_counter.to_numpy())
    deviation = (steady**2 + 1 / (expected + 1)) ** 0.5
    return (off > np.log(_FAR_RATIO)) & (off > _FAR_DEVIATIONS * deviation)


def _stuck(days: pd.DataFrame) -> pd.DataFrame:
    repeats = (days == days.shift()) & (days >= _BUSY)
    ends = pd.DataFrame(True, days.index, days.columns)
    for lag in range(_STUCK_DAYS - 1):
        ends &= repeats.shift(lag, fill_value=False)
    stuck = ends.copy()
    for lag in range(1, _STUCK_DAYS - 1):
        stuck |= ends.shift(-lag, fill_value=False)
    return stuck & (repeats.sum() < _RARELY * days.count())
