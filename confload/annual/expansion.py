"""Turn one counter's days in one year into an annual average with an interval."""

from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from confload.annual.averages import annual_averages
from confload.annual.factors import month_and_weekday_of_others, same_day, same_day_of_others
from confload.annual.margins import COVERAGE, Margins, Z
from confload.annual.permanent import Permanent, whole_year
from confload.annual.screening import bad_days

_GAP_DAYS = 28  # What fills a permanent counter's gaps is taken to err like a count this long.


class Method(StrEnum):
    """What an annual average rests on."""

    OWN_YEAR = "its own days"
    SAME_DAYS = "the factors of the same days"
    MONTH_AND_WEEKDAY = "the factors of the month and weekday"


class Annual(NamedTuple):
    """An annual average, its 95% interval, and the variance of its logarithm.

    Where the error cannot be measured, the bounds are NaN and the variance is 0.
    """

    annual: float
    annual_lower: float
    annual_upper: float
    variance: float
    method: Method


class Expansion:
    """The factors of some permanent stations, and their errors."""

    def __init__(self, permanent: Permanent) -> None:
        self.permanent = permanent

    @cached_property
    def same_day_margins(self) -> Margins:
        return Margins(self.permanent, same_day_of_others(self.permanent.relative))

    @cached_property
    def monthly_margins(self) -> Margins:
        return Margins(self.permanent, month_and_weekday_of_others(self.permanent.relative))

    def short_count(self, days: pd.Series, length: int | None = None) -> Annual | None:
        """Divide a count's total by the sum of its days' factors. Return None for want of any.

        Args:
            days: The count's daily totals, by date.
            length: Its days of counting, if they are fewer than its dates, as from noon to noon.
        """
        factors = self.permanent.factors.on(days.index)
        known = ~np.isnan(factors)
        if not factors[known].sum() > 0:
            return None
        dates, length = days.index[known], min(length or len(days), known.sum())
        if self.permanent.factors.has_all(dates):
            method, margin = Method.SAME_DAYS, self.same_day_margins.margin(dates, length)
        else:
            method, margin = Method.MONTH_AND_WEEKDAY, self.monthly_margins.margin(dates, length)
        total = days.to_numpy()[known].mean() * length
        per_vehicle = 1 / (factors[known].mean() * length)
        annual, lower, upper = np.array([total, *_bounds(total, margin)]) * per_vehicle
        variance = np.nan_to_num((margin / Z) ** 2 + 1 / (total + 1))
        return Annual(annual, lower, upper, float(variance), method)


def own_year(
    days: pd.Series, expansion: Expansion | None, first_month: int = 1
) -> tuple[Annual, pd.Index]:
    """Return the average of a counter that was counted all year, and the dates of its bad days.

    The other stations, if there are any, judge its days and fill its gaps.
    """
    year = whole_year(days.to_frame(0), first_month)
    factors, others = None, pd.DataFrame(np.nan, year.index, [0])
    if expansion:
        factors = pd.Series(expansion.permanent.factors.on(year.index), year.index)
        others = expansion.permanent.relative.reindex(year.index)
    bad = bad_days(year, same_day(others).to_frame(0), others.count(axis=1))
    good = year.mask(bad)
    annual = float(annual_averages(good, factors).iloc[0])
    lacking, margin = year.index[good[0].isna()], 0.0
    if len(lacking):
        of_gaps = expansion.same_day_margins.margin(lacking, _GAP_DAYS) if expansion else np.nan
        margin = of_gaps * len(lacking) / len(year)
    lower, upper = annual * np.exp([-margin, margin])
    variance = float(np.nan_to_num(margin / Z) ** 2)
    return Annual(annual, lower, upper, variance, Method.OWN_YEAR), year.index[bad[0]]


def _bounds(total: float, margin: float) -> tuple[float, float]:
    """Add to a ``margin`` the chance in a small ``total``, by Poisson's exact limits."""
    tail = (1 - COVERAGE) / 2
    most = gammaincinv(total + 1, 1 - tail)
    if total < 1:
        return 0 * margin, most * np.exp(margin)
    below, above = np.log(total / gammaincinv(total, tail)), np.log(most / total)
    return total * np.exp(-np.hypot(margin, below)), total * np.exp(np.hypot(margin, above))
