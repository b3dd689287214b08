"""Signs, once the counts are on their links, that their table was not read as it was meant."""

import re
from datetime import date

import numpy as np
import pandas as pd

from confload.doubts import doubt, pasted, state
from confload.formats.table import plain
from confload.observations import Observations
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.both_ways import doubt_both_ways
from confload.reading.counts.dates import parse
from confload.reading.counts.periods import labels_of
from confload.reading.counts.rows import CountRows
from confload.reading.counts.timing import undeclared_dates
from confload.reading.counts.totals import total_words
from confload.reading.counts.zeros import doubt_dead_days
from confload.reading.matching.roads import RoadLinks

_DECADE = 10  # Years over which traffic changes by more than an interval allows for.
_RECENT = 5  # Years in one turn of a rolling programme of counts.
_FEW_KINDS = 30  # A column with more values than this holds no vehicle classes.
_FEWEST_COUNTS = 10  # Fewer could all be about 2,000.
_MORE_THAN_YEARS = 200  # So many distinct values cannot all be years, so no more are read.
_DURATION = re.compile(r"duration|dauer|dur[eé]e|duraci[oó]n|hourscounted|counthours|^hours$")


def doubt_signs(
    observations: Observations,
    counts: CountRows,
    roads: RoadLinks,
    separate: bool,
    options: ReadOptions,
) -> None:
    used = observations.in_use
    if not used.any():
        return
    doubt_both_ways(observations, counts, roads, options)
    _sum_of_days(observations, counts, options)
    _mean_with_total(observations, counts, options)
    doubt_dead_days(observations)
    counts = counts.take(np.flatnonzero(used))
    _years_as_loads(counts)
    _span_of_years(counts, options)
    _forecasts(counts, options)
    if separate:
        _unused_dates(counts, options)
        _unused_classes(counts, options)
        _unequal_lengths(counts)


def _sum_of_days(observations: Observations, counts: CountRows, options: ReadOptions) -> None:
    column = counts.periods.column
    if counts.periods.rule != "sum" or column is None or column != counts.timing.date:
        return
    rows = observations.covering().join(observations.table["date"], on="observation")
    days = rows.groupby(["link", "counter"])["date"].transform("nunique")
    if days.max() > 1 and not options.time:
        doubt(
            "sum-of-days",
            f"The sums over {column} cover up to {days.max()} days.",
            f"For the average whole day, add {pasted('--time', column)}.",
            ("--time", column),
            rows["observation"][days > 1].nunique(),
        )


def _mean_with_total(observations: Observations, counts: CountRows, options: ReadOptions) -> None:
    labels, column = observations.table["period"], str(counts.periods.column)
    totals = total_words(labels, options) if counts.periods.rule == "mean" else []
    if totals and labels.nunique() > 1:
        remedy = ("--period", column, "--select", totals[0])
        doubt(
            "total-among-parts",
            f"{column} {totals[0]} seems to be the sum of the others, and is averaged with them.",
            f"To use it alone, add {pasted(*remedy)}.",
            remedy,
            len(labels),
        )


def _years_as_loads(counts: CountRows) -> None:
    values = pd.Series(counts.frame["value"].unique()[:_MORE_THAN_YEARS]).map("{:g}".format)
    if len(counts.frame) >= _FEWEST_COUNTS and columns.are_years(values):
        doubt(
            "loads-are-years",
            f"Every value of {counts.load} in {counts.table.name} looks like a year.",
            "If so, name the column of counts with --load.",
            counts=len(counts.frame),
        )


def _span_of_years(counts: CountRows, options: ReadOptions) -> None:
    column = counts.timing.year or counts.timing.date
    if column is None or counts.frame["year"].nunique() < 2:
        return
    years = counts.frame["year"]
    first, last = int(years.min()), int(years.max())
    sentence = f"The counts are from {first} to {last}"
    limited = any(not np.isnan(parse(each.value).year) for each in options.conditions)
    if last - first < _DECADE or options.keeps_series or limited:
        state(f"{sentence}.")
        return
    recent = ("--where", f"{column}>={last - _RECENT + 1}")
    doubt(
        "old-counts",
        f"{sentence}, and are used as if they were of one year.",
        f"Keep the recent ones with {pasted(*recent)}, or estimate one year from them all with "
        f"--year {last}.",
        recent,
        (years <= last - _RECENT).sum(),
    )


def _forecasts(counts: CountRows, options: ReadOptions) -> None:
    column, now = counts.timing.year or counts.timing.date, date.today().year
    if column is None or options.select not in (None, "latest"):
        return
    if (future := counts.frame["year"] > now).any():
        past = ("--where", f"{column}<={now}")
        doubt(
            "future-years",
            f"{future.sum():,} counts are of years up to {counts.frame['year'].max():.0f}, so they "
            "may be forecasts.",
            f"Leave those out with {pasted(*past)}.",
            past,
            future.sum(),
        )


def _unused_dates(counts: CountRows, options: ReadOptions) -> None:
    if counts.timing.date or counts.timing.year or options.column_for("counts.date"):
        return
    for column in undeclared_dates(counts.table)[:1]:
        remedy = ("--column", f"counts.date={column}")
        doubt(
            "unused-date",
            f"{column} in {counts.table.name} holds dates, and is not used.",
            f"If they say when each count was made, add {pasted(*remedy)}; if not, --column "
            "counts.date=none.",
            remedy,
            len(counts.table),
        )


def _unused_classes(counts: CountRows, options: ReadOptions) -> None:
    table, named = counts.table, options.column_for("counts.vehicle")
    settled = [counts.periods.column, *counts.series, *counts.parts]
    settled += table.matching([each.column for each in options.conditions])
    for column in table.matching([named]) if named else table.cells:
        if column in settled or not 1 < table.cells[column].nunique() <= _FEW_KINDS:
            continue
        labels = labels_of(table, column)
        kinds = sorted(labels.dropna().unique())
        classes = [kind for kind in kinds if columns.VEHICLE_CLASS.fullmatch(plain(kind))]
        known = named or column in table.matching(columns.VEHICLE)
        if len(kinds) < 2 or not (known or 2 * len(classes) >= len(kinds)):
            continue
        usual = [*total_words(labels, options), labels.mode().max()][0]
        remedy = ("--where", f"{column}={usual}")
        doubt(
            "unused-class",
            f"{column} in {table.name} holds {', '.join(kinds[:6])}, which look like kinds of "
            "vehicle, and their counts are used as if they were of one kind.",
            f"Keep one with {pasted(*remedy)}, or all with {pasted('--series', column)}; --column "
            "counts.vehicle=none says that they are no such kinds.",
            remedy,
            (labels != usual).sum(),
        )


def _unequal_lengths(counts: CountRows) -> None:
    """Counts of some hours are sums, which cannot be compared unless the hours are as many."""
    table = counts.table
    if columns.DAILY_WORD.search(plain(counts.load)) or "days" in counts.frame:
        return
    for column in filter(lambda name: _DURATION.search(plain(name)), table.cells):
        lengths = table.text(column)
        hours = pd.to_numeric(lengths.str.extract(r"(\d+)")[0])
        if hours.nunique() > 1 and hours.min() < 24:
            usual = hours == hours.mode().max()
            remedy = ("--where", f"{column}={','.join(sorted(lengths[usual].unique()))}")
            doubt(
                "unequal-lengths",
                f"{column} in {table.name} runs from {hours.min():.0f} to {hours.max():.0f}, so "
                "the counts may be sums over unequal times.",
                f"Keep those of one length, as in {pasted(*remedy)}.",
                remedy,
                (~usual).sum(),
            )
