"""Put the counts on the links, and account for every one of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.counts import Counts
from confload.doubts import state
from confload.formats.table import Table
from confload.observations import Observations
from confload.options import ReadOptions
from confload.reading.counts.groups import group_labels
from confload.reading.counts.loads import combine
from confload.reading.counts.observing import observe
from confload.reading.counts.periods import select_periods
from confload.reading.counts.series import check_year
from confload.reading.counts.statuses import ROW_LEFT_OUT
from confload.reading.counts.unplaced import doubt_unplaced
from confload.reading.counts.values import CountRows, read_values
from confload.reading.matching import keys
from confload.reading.matching.choice import match_counts
from confload.reading.matching.junctions import unfold_junctions
from confload.reading.matching.matches import left_out, overruled
from confload.reading.matching.roads import RoadLinks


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
    roads: RoadLinks,
    options: ReadOptions,
    extras: Sequence[str] = (),
) -> Placed:
    """Read the counts of the ``separate`` table or, without one, those in the link table."""
    if separate is None:
        counts = read_values(links, options, roads.directions.sided, separate=False)
        matches = _on_own_rows(counts, link_of_rows, roads)
    else:
        separate, options = unfold_junctions(separate, roads, options)
        counts = read_values(separate, options, roads.directions.sided, separate=True)
        matches = _match(counts, roads, options)
    load, observations = _settle(counts, matches, roads, options, extras)
    kept = _measured(observations, counts)
    counts, observations = counts.take(np.flatnonzero(kept)), observations.take(kept)
    trouble = doubt_unplaced(observations, counts, separate is not None)
    if options.year is not None and observations.in_use.any():
        check_year(observations.table["year"][observations.in_use], counts.table, options.year)
    if separate is not None and links.find([counts.load]):
        own = _own_counts(links, link_of_rows, counts.load, roads, options)
        if own is not None:
            load, observations = _merged((load, observations), own, counts, links.name)
    view, groups = Counts.of(observations), None
    if separate is not None and options.group and (column := separate.find([options.group])):
        groups = counts.table.text(column).reindex(view.table["count"]).set_axis(view.table.index)
    return Placed(load, group_labels(view, groups, roads, options), view, counts.load, trouble)


def _on_own_rows(counts: CountRows, link_of_rows: np.ndarray, roads: RoadLinks) -> pd.DataFrame:
    pairs = keys.join(link_of_rows[counts.rows], roads.directions.row)
    first = pairs.groupby("count")["link"].min()
    counts.frame.loc[first.index, "count_id"] = roads.network.links["link_id"].array[first]
    nowhere = left_out(counts.frame.index.difference(first.index), ROW_LEFT_OUT)
    return overruled(keys.by_direction(pairs, roads, counts.frame), nowhere)


def _match(counts: CountRows, roads: RoadLinks, options: ReadOptions) -> pd.DataFrame:
    if counts.frame.empty:
        return left_out(np.arange(0), ROW_LEFT_OUT)
    matches, xy = match_counts(counts, roads, options)
    if xy is not None:
        counts.frame[["x", "y"]] = xy
    return matches


def _settle(
    counts: CountRows,
    matches: pd.DataFrame,
    roads: RoadLinks,
    options: ReadOptions,
    extras: Sequence[str] = (),
) -> tuple[np.ndarray, Observations]:
    observations = observe(counts, matches, roads, options, extras)
    observations = select_periods(observations, counts.periods, counts.table, options)
    return combine(observations, counts, len(roads.closed), options)


def _measured(observations: Observations, counts: CountRows) -> np.ndarray:
    """Programs fill the missing direction of a one-way road with 0, which is no observation."""
    covers = counts.frame.index.isin(observations.cover["observation"])
    return (covers | (counts.frame["side"] == 0) | (counts.frame["value"] != 0)).to_numpy()


def _own_counts(
    links: Table, link_of_rows: np.ndarray, column: str, roads: RoadLinks, options: ReadOptions
) -> tuple[np.ndarray, Observations] | None:
    """Read the link table's column of the same name, unless it only holds placeholders."""
    options = ReadOptions(
        load=column, counts=options.counts, zeros=options.zeros, two_way=options.two_way
    )
    own = read_values(links, options, roads.directions.sided, separate=False)
    if not own.frame["value"].any():
        state(f"{own.load} in {links.name} holds no counts, and is ignored.")
        return None
    return _settle(own, _on_own_rows(own, link_of_rows, roads), roads, options)


def _merged(
    given: tuple[np.ndarray, Observations],
    own: tuple[np.ndarray, Observations],
    counts: CountRows,
    name: str,
) -> tuple[np.ndarray, Observations]:
    """Fill the links that have no ``given`` count with the link table's ``own``."""
    (load, observations), (own_load, own_observations) = given, own
    differs = (load != own_load) & ~np.isnan(load + own_load)
    cover = observations.cover[observations.cover["selected"]]
    counts.table.refuse(
        counts.frame.index.isin(cover["observation"][differs[cover["link"]]]),
        counts.load,
        f"but this link already has a different count in {name}. Keep one or rename that "
        "column; if 0 there means not counted, add --zeros unknown.",
    )
    cover = own_observations.cover
    added = replace(own_observations, cover=cover[np.isnan(load)[cover["link"]]])
    observations = observations.followed_by(added.take(added.in_use))
    return np.where(np.isnan(load), own_load, load), observations
