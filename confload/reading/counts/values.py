"""Read a table's rows as counts: each one's value, id, station, period, lane and direction."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table, id_key, plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.matching.headings import direction_column, read_headings
from confload.reading.network.directions import AGAINST, ALONG, merge_sides, side_columns

log = logging.getLogger(__name__)

COMBINATIONS = ("latest", "mean", "sum")
_CODES = [-int(digit * n) for digit in "98" for n in range(1, 9)] + [-1, -9998, -32768]
_VEHICLES = ("volume", "count", "aadt", "aawdt", "adt")  # Loads that cannot be negative.


class Readings(NamedTuple):
    """The rows that hold a count.

    Attributes:
        table: Those rows.
        rows: Their positions in the table that was given.
        frame: ``count_id``, ``value``, a ``note`` on those that are not to be used, the columns of
            :func:`read_headings`, and any ``station``, ``period`` and
            ``lane``.
        load: The column of values.
        period: The column of periods.
        combine: How a link's periods are to be combined, if at all.
    """

    table: Table
    rows: np.ndarray
    frame: pd.DataFrame
    load: str
    period: str | None
    combine: str | None


def read_values(table: Table, options: ReadOptions, sided: bool, separate: bool) -> Readings:
    """Read a ``separate`` table of counts, or the counts in a link table."""
    rows, side = np.arange(len(table)), None
    if stem := _sided_load(table, options, sided):
        rows, side = np.repeat(rows, 2), np.tile([ALONG, AGAINST], len(rows))
        table, options = merge_sides(table.rows(rows), side == AGAINST), replace(options, load=stem)
    load = columns.load_column(table, options)
    values = table.numbers(load)
    given = ~np.isnan(values)
    table, rows, values = table.rows(given), rows[given], values[given]
    wanted = options.direction and (separate or options.counts is None)
    direction = direction_column(table, options) if side is None and (separate or wanted) else None
    frame = read_headings(table, direction).assign(value=values, note="")
    if side is not None:
        frame["side"] = side[given]
    if direction:
        log.info("Direction of the counts: %s", direction)
    frame["count_id"] = table.cells.index.astype("str")
    if separate and (own := table.find([*columns.COUNT_ID, options.on or "id"]) or table.key):
        frame["count_id"] = table.text(own).fillna(frame["count_id"])
    for label, names in (("station", columns.STATION), ("lane", columns.LANE)):
        if (found := table.find(names)) and found != options.period:
            frame[label] = table.text(found)
    frame["note"] = frame["note"].mask(_coded_gaps(table, load, values), "a missing-value code")
    period, combine = _choose_period(table, frame, options)
    return Readings(table, rows, frame, load, period, combine)


def _sided_load(table: Table, options: ReadOptions, sided: bool) -> str | None:
    """Return the common name of the ``AB`` and ``BA`` columns that hold the counts, if any do."""
    sides = side_columns(table)
    if options.load is None:
        stems = [stem for stem in sides if plain(stem) in map(plain, columns.LOAD)]
        require(
            len(stems) < 2, f"{table.name}: any of {stems} may be the load. Name it with --load."
        )
        return stems[0] if stems else None
    named = table.find([options.load])
    for stem, pair in sides.items():
        if (named in pair and sided) or (named is None and plain(stem) == plain(options.load)):
            return stem
    return None


def _coded_gaps(table: Table, load: str, values: np.ndarray) -> np.ndarray:
    """Find numbers such as −9999 that stand for "not counted". Signed loads are left alone."""
    coded, rest = np.isin(values, _CODES), values[~np.isin(values, _CODES)]
    if (rest < 0).any():
        coded &= values < 10 * rest.min()
    elif not any(word in plain(load) for word in _VEHICLES):
        # Among small ratings or weights, -1 is a value like any other.
        coded &= (values <= -99) | (len(rest) > 0 and np.median(rest) > 20)
    if coded.any():
        log.warning(
            "%s: %s has %s on %d rows, which is taken as a code for not counted. Leave such cells "
            "empty to silence this.",
            *(table.name, load, " or ".join(f"{v:.0f}" for v in np.unique(values[coded]))),
            coded.sum(),
        )
    top = values.max(initial=0)
    if top >= 999 and set(f"{top:.0f}") == {"9"} and (values == top).sum() > 2:
        log.warning(
            "%s: %s is %.0f on %d rows, and each is taken as a count. If that is a code for not "
            "counted, leave those cells empty.",
            *(table.name, load, top, (values == top).sum()),
        )
    return coded


def _choose_period(
    table: Table, frame: pd.DataFrame, options: ReadOptions
) -> tuple[str | None, str | None]:
    """Add ``period`` to the frame, and a note on the counts of other periods."""
    chosen = None if options.select is None else id_key(pd.Series([options.select]))[0].casefold()
    if options.period:
        candidates = [table.need([options.period], "Correct --period.")]
    else:
        candidates = columns.period_columns(table)
    labels = {column: _periods(table, column) for column in candidates}
    holding = [c for c in candidates if chosen and (labels[c].str.casefold() == chosen).any()]
    varying = [column for column in candidates if labels[column].nunique() > 1]
    column = next(iter(holding or varying or candidates), None)
    if column is None:
        require(chosen is None, f"--select needs --period, to name a column of {table.name}.")
        return None, None
    frame["period"] = labels[column]
    if holding:
        other = labels[column].str.casefold() != chosen
        frame["note"] = frame["note"].mask(other, f"another {column}")
        log.info("Period: %s %s, with %s counts", column, options.select, f"{(~other).sum():,}")
    elif chosen not in COMBINATIONS and (chosen or (options.period and varying)):
        listed = ", ".join(sorted(labels[column].dropna().unique())[:24])
        lacking = f", and no {options.select}" if chosen else ""
        raise InputError(
            f"{table.name}: {column} holds {listed}{lacking}. "
            f"Give --select one of them, or {', '.join(COMBINATIONS)}."
        )
    return column, None if holding else chosen


def _periods(table: Table, column: str) -> pd.Series:
    return table.text(column).str.removesuffix(" 00:00:00")  # A spreadsheet's dates have a time.
