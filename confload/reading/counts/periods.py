"""Find the column that tells a link's counts apart, and what the user wants of it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import UNMATCHED, Basis, Status, choose, state
from confload.errors import InputError, require
from confload.formats.table import Table, id_key, plain
from confload.observations import Observations
from confload.options import ReadOptions
from confload.options.assignments import NO_COLUMN
from confload.reading import columns
from confload.reading.counts.dates import read_dates
from confload.reading.counts.timing import Timing

RULES = ("latest", "mean", "sum")
_LISTED = 24  # Values that an error lists.
_TOTAL = re.compile(
    r"(?:grand)?(?:tota(?:l|le|al|lt|ux)|all|alle|sum|summe|somme|gesamt|insgesamt|tous|todos|tutti)"
    r"(?:motor)?(?:vehicles?|veh|traffic|classes|day|v[eé]hicules|veh[ií]culos|veicoli|fahrzeuge)?"
    r"|daily|wholeday|24h(?:ours?|rs?)?"
)
_BESIDE_DAYTIME = re.compile("night|evening")


class Periods(NamedTuple):
    """The ``column`` of periods, and either the ``value`` to take or the ``rule`` to combine by."""

    column: str | None = None
    value: str | None = None
    rule: str | None = None


def labels_of(table: Table, column: str) -> pd.Series:
    return table.text(column).str.removesuffix(" 00:00:00")  # A spreadsheet's dates have a time.


def choose_periods(table: Table, timing: Timing, options: ReadOptions) -> Periods:
    asked = None if options.select is None else id_key(pd.Series([options.select]))[0].casefold()
    labels = {column: labels_of(table, column) for column in _candidates(table, timing, options)}
    holding = [c for c in labels if asked and (labels[c].str.casefold() == asked).any()]
    varying = [column for column in labels if labels[column].nunique() > 1]
    column = next(iter(holding or varying or labels), None)
    if column is None:
        require(asked is None, f"--select needs --period, to name a column of {table.name}.")
        return Periods()
    if asked or options.period:
        choose("period", column, Basis.USER if options.period else Basis.NAME)
    if holding:
        return Periods(column, value=asked)
    if asked not in RULES and (asked or (options.period and varying)):
        listed = ", ".join(sorted(labels[column].dropna().unique())[:_LISTED])
        lacking = f", and no {options.select}" if asked else ""
        raise InputError(
            f"{table.name}: {column} holds {listed}{lacking}. "
            f"Give --select one of them, or {', '.join(RULES)}."
        )
    return Periods(column, rule=asked)


def _candidates(table: Table, timing: Timing, options: ReadOptions) -> list[str]:
    if options.period:
        return [table.need([options.period], "Correct --period.")]
    if options.select is None and (options.keeps_series or options.time):
        return []
    found = columns.period_columns(table)
    if options.column_for("counts.date") == NO_COLUMN:
        found = [column for column in found if not re.search("date|datum", plain(column))]
    if options.select is not None:
        vehicle = columns.find_column(table, "counts.vehicle", columns.VEHICLE, options)
        found += [column for column in (timing.year, timing.date, vehicle) if column]
    taken = table.matching([*options.series, *([options.time] if options.time else [])])
    return [column for column in dict.fromkeys(found) if column not in taken]


def total_words(labels: pd.Series, options: ReadOptions) -> list[str]:
    """Return the labels that name the sum of the others. Beside a night, a day is only a part."""
    words = labels.dropna().unique().tolist()
    daytime = any(_BESIDE_DAYTIME.search(plain(word)) for word in words)

    def is_total(word: str) -> bool:
        if meant := options.meanings.get(word.casefold()):
            return meant == "total"
        return bool(_TOTAL.fullmatch(plain(word))) or (plain(word) == "day" and not daytime)

    return [word for word in words if is_total(word)]


def select_periods(
    observations: Observations, periods: Periods, table: Table, options: ReadOptions
) -> Observations:
    """Set aside the observations of other periods than ``--select`` asks for."""
    column = periods.column
    if column and periods.value:
        taken = observations.table["period"].str.casefold() == periods.value
        state(f"Period: {column} {options.select}, with {taken.sum():,} counts")
        return observations.select(column, periods.value)
    if column and periods.rule == "latest":
        cover = observations.cover
        order = _in_time(table.rows(cover["observation"].to_numpy()), column, options)
        earlier = order < order.groupby(cover["link"]).transform("max")
        why = Status("earlier", UNMATCHED, f"an earlier {column}")
        return observations.set_aside(earlier.to_numpy(), why)
    return observations


def _in_time(table: Table, column: str, options: ReadOptions) -> pd.Series:
    """Return numbers that rise with time. A count without a date is older than any other."""
    labels = table.text(column)
    order = pd.to_numeric(labels, "coerce").astype(float)
    if (order.isna() & labels.notna()).any():
        when = read_dates(table, column, options, needed=True)
        start = when["date"].fillna(pd.to_datetime(when["year"], format="%Y"))
        seconds = (start - pd.Timestamp(0)).dt.total_seconds()
        # ISO's other forms, such as 2024-05, and its seconds and time zones.
        iso = pd.to_datetime(labels, errors="coerce", format="ISO8601", utc=True)
        order = (iso - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        order = order.fillna(seconds + 60 * when["minute"].fillna(0))
    table.refuse(
        order.isna() & labels.notna(),
        column,
        "but --select latest needs numbers, or dates such as 2024-05-31.",
    )
    return order.fillna(-np.inf)
