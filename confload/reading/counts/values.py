"""Read a table's rows as counts: each one's value, id, station, period, lane and direction."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table, plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.gaps import coded_gaps
from confload.reading.counts.periods import Periods, choose_periods, labels_of
from confload.reading.counts.series import series_columns
from confload.reading.counts.statuses import MISSING_CODE, ZERO
from confload.reading.counts.timing import Timing, find_timing, read_timing
from confload.reading.matching.headings import direction_column, read_headings
from confload.reading.network.directions import AGAINST, ALONG, merge_sides, side_columns


@dataclass(frozen=True, eq=False)
class CountRows:
    """The rows that hold a count.

    Attributes:
        table: Those rows.
        rows: Their positions in the table that was given.
        frame: For each, ``count_id``, ``value`` and the columns of :func:`read_headings`; whether
            ``--select`` has ``wanted`` it; the code of a ``flaw`` that makes it no count, if any;
            and any ``station``, ``period``, ``lane``, ``date``, ``year`` and ``days``.
        load: The column of values.
        direction: The column of directions.
        periods: The column of periods, and what is to be done with them.
        timing: The columns of dates.
        series: The columns of ``--series``.
    """

    table: Table
    rows: np.ndarray
    frame: pd.DataFrame
    load: str
    direction: str | None
    periods: Periods
    timing: Timing
    series: list[str]

    def take(self, positions: np.ndarray) -> "CountRows":
        frame = self.frame.iloc[positions].reset_index(drop=True)
        table = self.table.rows(positions)
        return replace(self, table=table, rows=self.rows[positions], frame=frame)


Readings = CountRows


def read_values(table: Table, options: ReadOptions, sided: bool, separate: bool) -> CountRows:
    """Read a ``separate`` table of counts, or the counts in a link table."""
    rows, side = np.arange(len(table)), None
    if stem := _sided_load(table, options, sided):
        rows, side = np.repeat(rows, 2), np.tile([ALONG, AGAINST], len(rows))
        table, options = merge_sides(table.rows(rows), side == AGAINST), replace(options, load=stem)
    load = columns.load_column(table, options)
    given = table.is_filled(load).to_numpy()
    filled = table.rows(given)
    timing = find_timing(filled, options)
    periods = choose_periods(filled, timing, options)
    wanted = np.ones(len(table), bool)
    if periods.column and periods.value:
        wanted = (labels_of(table, periods.column).str.casefold() == periods.value).to_numpy()
    values = _values(table, load, wanted)
    given = ~np.isnan(values)
    table, rows, values = table.rows(given), rows[given], values[given]

    directed = separate or (options.direction and options.counts is None)
    direction = direction_column(table, options) if directed and side is None else None
    frame = read_headings(table, direction, options).assign(value=values, wanted=wanted[given])
    if side is not None:
        frame["side"] = side[given]
    frame["flaw"] = np.where(coded_gaps(table, load, values), MISSING_CODE.code, "")
    if options.zeros == "unknown":
        # Here, so that a placeholder is neither averaged with a count nor at odds with it.
        frame["flaw"] = frame["flaw"].mask(values == 0, ZERO.code)
    frame = frame.join(
        [_labels(table, periods, options, separate), read_timing(table, timing, options)]
    )
    series = series_columns(table, options)
    return CountRows(table, rows, frame, load, direction, periods, timing, series)


def _values(table: Table, load: str, wanted: np.ndarray) -> np.ndarray:
    """Return the numbers. What is wrong in a row that is not ``wanted`` is no error."""
    cells = table.cells[load].to_numpy()
    if not wanted.all():
        with suppress(InputError):
            readable = wanted | ~table.is_text(load).to_numpy()
            return table.with_column(load, np.where(readable, cells, "")).numbers(load)
        table = table.with_column(load, np.where(wanted, cells, ""))
    return table.numbers(load)


def _labels(table: Table, periods: Periods, options: ReadOptions, separate: bool) -> pd.DataFrame:
    labels = pd.DataFrame({"count_id": table.cells.index.astype("str")})
    for label, names in (("station", columns.STATION), ("lane", columns.LANE)):
        found = columns.find_column(table, f"counts.{label}", names, options)
        if found and found not in (options.period, *options.series):
            labels[label] = table.text(found)
    if separate:
        station = options.column_for("counts.station")
        names = (*([station] if station else []), *columns.COUNT_ID, options.counts_on or "id")
        if own := columns.find_column(table, "counts.id", names, options) or table.key:
            labels["count_id"] = table.text(own).fillna(labels["count_id"])
    if periods.column:
        labels["period"] = labels_of(table, periods.column)
    return labels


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
