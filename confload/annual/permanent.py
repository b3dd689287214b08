"""The permanent stations' good days, and their annual averages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from confload.annual.averages import ByDate, annual_averages, is_permanent, year_of
from confload.annual.factors import month_and_weekday, same_day, same_day_of_others
from confload.annual.screening import bad_days, glaring_days

_ROUNDS = 3  # Averages and factors depend on each other where there are gaps, and soon settle.


@dataclass(frozen=True, eq=False)
class Permanent:
    """The stations that were counted all year. Each table has a row for every date.

    Attributes:
        days: Each station's total over those of its counters that had a good day.
        annual: The annual average of the same counters.
        as_counted: ``days`` with the bad ones that a short count could have met unnoticed.
        annual_as_counted: The annual average of those counters.
        bad: For each counter, the days that were found bad.
        gaps: How many days the counters lack in their permanent years, bad days aside.
    """

    days: pd.DataFrame
    annual: pd.DataFrame
    as_counted: pd.DataFrame
    annual_as_counted: pd.DataFrame
    bad: pd.DataFrame
    gaps: int

    @classmethod
    def of(cls, days: pd.DataFrame, first_month: int = 1) -> "Permanent | None":
        """Screen and average each year, or return None if no counter was permanent in any.

        Args:
            days: Daily totals. The columns bear their station's name, so a station's lanes and
                directions have the same.
            first_month: The month in which a year of counting begins.
        """
        stations, numbered = days.columns, days.set_axis(range(days.shape[1]), axis=1)
        by_year = numbered.groupby(year_of(days.index, first_month))
        years = [_one_year(whole_year(year, first_month)) for _, year in by_year]
        if not (kept := [year for year in years if year is not None]):
            return None
        good, unnoticed, annual, bad = (pd.concat(tables) for tables in zip(*kept, strict=True))
        gaps = int((annual.notna() & good.isna() & bad.ne(True)).sum().sum())

        def by_station(table: pd.DataFrame) -> pd.DataFrame:
            return table.T.groupby(stations[table.columns]).sum(min_count=1).T.asfreq("D")

        bad = bad.eq(True).set_axis(stations[bad.columns], axis=1)
        return cls(
            days=by_station(good),
            annual=by_station(annual.where(good.notna())),
            as_counted=by_station(unnoticed),
            annual_as_counted=by_station(annual.where(unnoticed.notna())),
            bad=bad,
            gaps=gaps,
        )

    @cached_property
    def relative(self) -> pd.DataFrame:
        return self.days / self.annual

    @cached_property
    def factors(self) -> ByDate:
        return ByDate(same_day(self.relative), month_and_weekday(self.relative))


def whole_year(days: pd.DataFrame, first_month: int) -> pd.DataFrame:
    """Give some ``days`` of one year a row for each of its dates."""
    start = pd.Timestamp(year_of(days.index, first_month)[0], first_month, 1)
    return days.reindex(pd.date_range(start, start + pd.DateOffset(years=1), inclusive="left"))


def _one_year(days: pd.DataFrame) -> tuple[pd.DataFrame, ...] | None:
    """Return the good days, those without a glaring fault, the averages, and the bad days."""
    days = _permanent(days)
    if days.empty:
        return None
    with_traffic = days.where(days > 0)
    factors = same_day_of_others(days / with_traffic.median())
    bad = bad_days(days, factors, days.count(axis=1) - 1)
    good = _permanent(days.mask(bad))
    if good.empty:
        return None
    annual = annual_averages(good)
    for _ in range(_ROUNDS):
        annual = annual_averages(good, same_day(good / annual))
    on_dates = pd.DataFrame(np.tile(annual, (len(good), 1)), good.index, good.columns)
    unnoticed = days.mask(bad & glaring_days(days, factors))
    return good, unnoticed[good.columns], on_dates, bad


def _permanent(days: pd.DataFrame) -> pd.DataFrame:
    return days.loc[:, is_permanent(days) & (days.sum() > 0)]
