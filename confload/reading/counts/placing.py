"""Put the counts on the links, and account for every one of them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.counts import AMBIGUOUS, MATCHED, UNMATCHED, Counts
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading.counts.groups import group_labels
from confload.reading.counts.loads import combine
from confload.reading.counts.values import Readings, read_values
from confload.reading.matching import keys
from confload.reading.matching.choice import match_counts
from confload.reading.matching.matches import failed, overruled
from confload.reading.matching.roads import Roads
from confload.reading.matching.totals import split_totals

log = logging.getLogger(__name__)

_KEPT = ["count", "count_id", "value", "link", "status", "note", "distance", "total", "share"]
_OPTIONAL = ["station", "period", "x", "y"]
_NAMED = 8  # Counts that a notice names.
_REMEDIES = {
    AMBIGUOUS: "Add a direction, a road name or a link_id to settle them.",
    UNMATCHED: "Correct their ids, directions or positions, or raise --max-distance.",
}


class Placed(NamedTuple):
    """Each link's load and group, the counts behind them, and why there are none if so."""

    load: np.ndarray
    group: pd.Series | None
    counts: Counts
    column: str
    trouble: str


def place_counts(
    links: Table,
    link_of_rows: np.ndarray,
    separate: Table | None,
    roads: Roads,
    options: ReadOptions,
    extras: Sequence[str] = (),
) -> Placed:
    """Read the counts of the ``separate`` table or, without one, those in the link table."""
    if separate is None:
        readings = read_values(links, options, roads.directions.sided, separate=False)
        matches = _on_own_rows(readings, link_of_rows, roads)
    else:
        readings = read_values(separate, options, roads.directions.sided, separate=True)
        matches = _match_wanted(readings, roads, options)
    load, table = _settle(matches, readings, roads, options)
    trouble = _report(table, readings, strict=separate is not None)
    given = readings.table.rows(table["count"].to_numpy())
    carried = pd.DataFrame({n: given.text(c) for n in extras if (c := given.find([n]))})
    group = given.find([options.group]) if options.group and separate is not None else None
    if separate is not None and links.find([readings.load]):
        load, table = _with_own_counts(load, table, readings, links, link_of_rows, roads, options)
    counts = Counts(table, carried.reindex(table.index))
    own = given.text(group).reindex(table.index) if group else None
    return Placed(load, group_labels(counts, own, roads, options), counts, readings.load, trouble)


def _on_own_rows(readings: Readings, link_of_rows: np.ndarray, roads: Roads) -> pd.DataFrame:
    own, row = link_of_rows[readings.rows], roads.directions.row
    ids = roads.network.links["link_id"].array
    readings.frame["count_id"] = ids[np.searchsorted(row, own)]
    return keys.by_direction(keys.join(own, row), roads, readings.frame)


def _match_wanted(readings: Readings, roads: Roads, options: ReadOptions) -> pd.DataFrame:
    if readings.frame.empty:
        return failed(np.arange(0), UNMATCHED, "")
    matches, xy = match_counts(readings, roads, options)
    if xy is not None:
        readings.frame[["x", "y"]] = xy
    return matches


def _settle(
    matches: pd.DataFrame, readings: Readings, roads: Roads, options: ReadOptions
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the loads, and the table of a :class:`Counts`."""
    frame = readings.frame
    aside = frame["note"][frame["note"] != ""]
    if options.zeros == "unknown":
        # Here, so that a placeholder is neither averaged with a count nor at odds with it.
        zero = frame["note"][(frame["value"] == 0) & (frame["note"] == "")]
        aside = pd.concat([aside, zero + "0 is taken as not counted"])
    frame.loc[aside.index, "note"] = aside
    matches = overruled(matches, failed(aside.index, UNMATCHED, aside))
    rows = matches.join(frame.drop(columns="note"), on="count")
    found = rows["link"] >= 0
    load, used = combine(split_totals(rows[found], roads, options), readings, len(roads.closed))
    # Programs fill the missing direction of a one-way road with 0.
    rest = rows[~found & ((rows["side"] == 0) | (rows["value"] != 0))]
    rows = pd.concat([used, rest.assign(total=False, share=1.0)])
    rows = rows[(rows["link"] >= 0) | ~rows["count"].isin(used["count"][used["link"] >= 0])]
    rows = rows.drop_duplicates(["count", "link"]).sort_values(["count", "link"], ignore_index=True)
    return load, rows.filter([*_KEPT, *_OPTIONAL])


def _report(table: pd.DataFrame, readings: Readings, strict: bool) -> str:
    """Name the counts that found no link, and return what to say if none did."""
    wanted = readings.frame["note"].to_numpy()[table["count"]] == ""
    lost = table[
        wanted & (table["status"] != MATCHED) & ~table["note"].str.startswith("an earlier")
    ]
    name = readings.table.name
    if lost.empty:
        remedy = "Fill it in, or name another column with --load."
        return f"{name}: {readings.load} holds no counts. {remedy}"
    for status, rows in lost.groupby("status"):
        reasons = rows["note"].str.replace(r"^it may be on link.*", "several roads fit", regex=True)
        listed = ", ".join(rows["count_id"].drop_duplicates().head(_NAMED))
        log.warning(
            "%s of the counts in %s are %s and left out (%s): %s%s. %s count_report.csv lists all.",
            *(f"{len(rows):,}", name, status, "; ".join(reasons.unique()[:3]), listed),
            *(" and more" if rows["count_id"].nunique() > _NAMED else "", _REMEDIES[str(status)]),
        )
    first = lost.iloc[0]
    advice = " Check the ids, or --crs and --counts-crs." if strict else ""
    return (
        f"{readings.table.where(first['count'])}: {first['note']}, and no other count found a link "
        f"either.{advice}"
    )


def _with_own_counts(
    load: np.ndarray,
    table: pd.DataFrame,
    readings: Readings,
    links: Table,
    link_of_rows: np.ndarray,
    roads: Roads,
    options: ReadOptions,
) -> tuple[np.ndarray, pd.DataFrame]:
    """Add the link table's column of the same name, unless it only holds placeholders."""
    options = replace(options, load=readings.load, period=None, select=None)
    own = read_values(links, options, roads.directions.sided, separate=False)
    if not own.frame["value"].any():
        log.info("%s in %s holds no counts, and is ignored.", own.load, links.name)
        return load, table
    own_load, own_table = _settle(_on_own_rows(own, link_of_rows, roads), own, roads, options)
    differs = np.append((load != own_load) & ~np.isnan(load + own_load), False)
    readings.table.refuse(
        np.isin(np.arange(len(readings.table)), table["count"][differs[table["link"]]]),
        readings.load,
        f"but this link already has a different count in {links.name}. Keep one or rename that "
        "column; if 0 there means not counted, add --zeros unknown.",
    )
    added = own_table[np.append(np.isnan(load), False)[own_table["link"]]]
    added = added.assign(count=added["count"] + len(readings.table))
    return np.where(np.isnan(load), own_load, load), pd.concat([table, added], ignore_index=True)
