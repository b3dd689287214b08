"""Released names of ``confload.reading`` that ``reading/counts`` has renamed or replaced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.counts import Counts
from confload.formats.table import Table
from confload.observations import Observations
from confload.options import ReadOptions
from confload.reading.counts import loads
from confload.reading.counts.layout import lengthen
from confload.reading.counts.observing import combining_labels
from confload.reading.counts.periods import Periods, select_periods
from confload.reading.counts.placing import put_on_links
from confload.reading.counts.rows import CountRows
from confload.reading.counts.statuses import MISSING_CODE
from confload.reading.counts.timing import Timing
from confload.reading.counts.values import read_counts
from confload.reading.matching.roads import RoadLinks


class Readings(NamedTuple):
    """The rows that hold a count. The frame's ``note`` says why one is not to be used."""

    table: Table
    rows: np.ndarray
    frame: pd.DataFrame
    load: str
    period: str | None
    combine: str | None


class Placed(NamedTuple):
    """Each link's load and group, the counts behind them, and why there are none if so."""

    load: np.ndarray
    group: pd.Series | None
    counts: Counts
    column: str
    trouble: str


def read_values(table: Table, options: ReadOptions, sided: bool, separate: bool) -> Readings:
    counts = read_counts(lengthen(table, options), sided, separate)
    frame, (period, _, rule) = counts.frame, counts.periods
    note = np.where(frame["flaw"] == MISSING_CODE.code, MISSING_CODE.sentence, "")
    frame = frame.assign(note=np.where(frame["wanted"], note, f"another {period}"))
    return Readings(counts.table, counts.rows, frame, counts.load, period, rule)


def place_counts(
    links: Table,
    link_of_rows: np.ndarray,
    separate: Table | None,
    roads: RoadLinks,
    options: ReadOptions,
    extras: Sequence[str] = (),
) -> Placed:
    found = put_on_links(links, link_of_rows, separate, roads, options, extras)
    counts = Counts.of(found.observations)
    return Placed(found.load, found.group, counts, found.column, found.trouble)


def combine(rows: pd.DataFrame, readings: Readings, links: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each link's load, and the matched ``rows`` with their ``share`` and any new status."""
    rows, options = rows.reset_index(drop=True), ReadOptions()
    at, periods = rows["count"].to_numpy(), Periods(readings.period, rule=readings.combine)
    table, untimed = readings.table.rows(at), Timing(None, None, None)
    counts = CountRows(table, readings.rows[at], rows, readings.load, periods, untimed, [])
    own = rows[["value", "status", "note"]].assign(**combining_labels(counts, options))
    cover = rows[["link", "total"]].assign(
        observation=rows.index, weight=np.where(rows["total"], 0.5, 1.0)
    )
    selected = select_periods(Observations(own, cover), periods, table, options)
    load, settled = loads.combine(selected, counts, links, options)
    return load, rows.assign(
        link=rows["link"].where(settled.cover["selected"], -1),
        share=settled.cover["share"],
        status=settled.table["status"],
        note=settled.table["note"],
    )
