"""Bring a table of counts into one form, a row for each count, whatever its layout."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import state
from confload.formats.table import Table, plain
from confload.options import ReadOptions
from confload.options.assignments import pairs
from confload.reading import columns
from confload.reading.counts.conditions import rows_meeting
from confload.reading.counts.packed import unpacked
from confload.reading.counts.wide import is_direction, is_year, melted, wide_labels
from confload.reading.counts.wide_guess import with_wide_guess
from confload.reading.matching.junctions import unfold_junctions
from confload.reading.matching.roads import RoadLinks


class Long(NamedTuple):
    """A table with a row for each count.

    Attributes:
        table: Those rows.
        rows: For the counts in a link table, the row that each is from.
        options: The user's, and what the layout adds to them.
        parts: Columns whose values are added up, like lanes, before a period is chosen.
    """

    table: Table
    rows: np.ndarray
    options: ReadOptions
    parts: tuple[str, ...] = ()


def lengthen(table: Table, options: ReadOptions, roads: RoadLinks | None = None) -> Long:
    """Apply ``--where`` and ``--wide``. Given the ``roads``, unfold counts at junctions too."""
    table = _with_date(table)
    keys = [plain(key) for key in pairs(options.wide)]
    on_keys = [each for each in options.conditions if plain(each.column) in keys]
    # A condition may also be on a column that only a guess at the layout makes.
    if not keys and not columns.has_load(table, options):
        unknown = [each for each in options.conditions if not table.find([each.column])]
        on_keys = [each for each in unknown if not table.matching(columns.DATE)]
    rows = rows_meeting(
        table, [each for each in options.conditions if each not in on_keys], options
    )
    table = table.rows(rows)
    if roads is not None:
        table, options = unfold_junctions(table, roads, options)
        table = unpacked(table, options)
        options, rows = with_wide_guess(table, options), np.arange(len(table))
    long = Long(table, rows, options)
    if options.wide:
        labels = wide_labels(table, options)
        table, origins, load = melted(table, labels, options)
        long = _with_keys(Long(table, rows[origins], replace(options, load=load)), labels)
    kept = rows_meeting(long.table, on_keys, options)
    return long._replace(table=long.table.rows(kept), rows=long.rows[kept])


def _with_date(table: Table) -> Table:
    """Add a column of dates to a table that has the year, the month and the day apart."""
    year, month, day = (
        table.matching(names) for names in (columns.YEAR, columns.MONTH, columns.DAY)
    )
    if not (year and month and day) or table.matching(columns.DATE):
        return table
    parts = [table.text(names[0]).fillna("") for names in (year, month, day)]
    return table.with_column("date", parts[0].str.cat(parts[1:], "-"))


def _with_keys(long: Long, labels: pd.DataFrame) -> Long:
    """Settle each new column: unless the user says more, the latest year and the sum of parts."""
    options, parts = long.options, []
    kept_apart = [
        plain(name) for name in (*options.series, options.time or "", options.period or "")
    ]
    for key in sorted(labels, key=lambda key: not is_year(key)):
        if is_direction(key, options):
            options = replace(options, direction=key)
        elif plain(key) in kept_apart or (is_year(key) and options.keeps_series):
            continue
        elif options.period is None and (select := _selection(key, labels[key], options)):
            options = replace(options, period=key, select=select)
            if long.options.select is None:
                taken = "latest" if is_year(key) else "sum over"
                state(f"Each link takes its {taken} {key}; --select chooses otherwise.")
        elif not is_year(key):
            parts.append(key)
    return long._replace(options=options, parts=tuple(parts))


def _selection(key: str, labels: pd.Series, options: ReadOptions) -> str | None:
    """Return what ``--select`` means for this key, or None if it is about another column."""
    if options.select is None:
        return "latest" if is_year(key) else "sum"
    asked = str(options.select).casefold()
    for column, label in labels.items():
        if asked in (str(column).casefold(), label.casefold(), label.lstrip("0") or "0"):
            return str(label)
    return asked if asked in ("sum", "mean") or (asked == "latest" and is_year(key)) else None
