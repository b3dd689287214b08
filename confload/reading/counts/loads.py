"""Make each link's load of the observations on it, and say how."""

from dataclasses import replace

import numpy as np
import pandas as pd

from confload import combining
from confload.combining import COUNTER, LOAD, Combination
from confload.doubts import MATCHED, Status, doubt, pasted, state
from confload.observations import Observations
from confload.options import ReadOptions
from confload.reading.counts.repeated import check_periods, clashing
from confload.reading.counts.rows import CountRows
from confload.reading.counts.series import view_of_total
from confload.reading.counts.statuses import CLASH
from confload.reading.counts.totals import find_totals

_BY_PARTS = Status("parts-used", MATCHED, "its parts are counted too, and they are used")
_BY_WHOLE = Status("total-used", MATCHED, "its total is counted too, and that is used")


def combine(
    observations: Observations, counts: CountRows, links: int, options: ReadOptions
) -> tuple[np.ndarray, Observations]:
    """Return each link's load, and the observations with their ``share`` and any new status."""
    summed = counts.periods.rule == "sum"
    how = Combination("sum" if summed else "mean", options.combine or "mean")
    observations = replace(observations, combination=how)
    if summed:
        observations = _with_totals(observations, counts, options)
    rows = observations.covering(
        observations.labels(counts.series) if options.keeps_series else None
    )
    load, share = np.full(links, np.nan), observations.cover["weight"].copy()
    if rows.duplicated(LOAD).any():
        observations, rows = _without_repeats(observations, rows, counts, options)
        load_of = combining.link_loads(rows, how).droplevel("series")
        share[rows.index] = combining.shares(rows, how)
        _describe(rows, how, counts, options)
    else:
        load_of = (rows["value"] * rows["weight"]).set_axis(rows["link"])
    observations = replace(observations, cover=observations.cover.assign(share=share))
    if options.keeps_series:
        return view_of_total(observations, counts.series, links, options)
    if not counts.periods.rule and (periods := rows["period"].nunique()) > 1:
        state(
            f"The counts have {periods} values of {counts.periods.column}, and are used as they "
            "are; --select takes one."
        )
    load[load_of.index] = load_of
    return load, observations


def _with_totals(
    observations: Observations, counts: CountRows, options: ReadOptions
) -> Observations:
    """Mark the periods that are the sum of the others, so that they are not added to them."""
    rows, column = observations.covering(observations.labels(counts.series)), counts.periods.column
    places = rows.groupby([*COUNTER, "day", "lane"]).ngroup()
    totals = find_totals(str(column), rows["period"], rows["value"], places, options)
    if not totals:
        return observations
    # Of several, such as all vehicles and all motor vehicles, the largest holds the others.
    total = rows[rows["period"].isin(totals)].groupby("period")["value"].median().idxmax()
    state(f"{column} {total} is the sum of the others, and is used in their place.")
    whole = observations.table["period"] == total
    return replace(observations, table=observations.table.assign(whole=whole))


def _without_repeats(
    observations: Observations, rows: pd.DataFrame, counts: CountRows, options: ReadOptions
) -> tuple[Observations, pd.DataFrame]:
    """Leave out the rows that others already hold, and those that contradict each other."""
    numbers = observations.table.index
    for held, status in (
        (combining.has_counted_parts, _BY_PARTS),
        (combining.has_counted_whole, _BY_WHOLE),
    ):
        spare = held(rows)
        observations = observations.marked(numbers.isin(rows["observation"][spare]), status)
        rows = rows[~spare]
    check_periods(rows, counts, options)
    clash = clashing(rows, counts, options)
    aside = observations.cover.index.isin(rows.index[clash])
    return observations.set_aside(aside, CLASH), rows[~clash]


def _describe(
    rows: pd.DataFrame, how: Combination, counts: CountRows, options: ReadOptions
) -> None:
    if (rows.groupby(combining.DAY)["lane"].nunique() > 1).any():
        state(f"The counts of a link's {' and '.join(counts.parts) or 'lanes'} are added up.")
    if not options.time and (rows.groupby(combining.PERIOD)["day"].nunique() > 1).any():
        state(f"Counts that were repeated on another {counts.timing.date} are averaged.")
    if how.periods == "sum":
        _doubt_uneven_sums(rows, str(counts.periods.column))
    counters = combining.counter_loads(rows, how).groupby(LOAD)
    several = counters.size() > 1 if options.combine else counters.nunique() > 1
    if not several.any():
        return
    links = several[several].index.unique("link")
    sentence = f"{len(links):,} links have several stations, and each takes their {how.counters}."
    if options.combine:
        state(sentence)
        return
    if apart := _lanes_at_other_stations(rows):
        sentence += f" On {apart:,} of them the stations have different lanes, which are not added."
    doubt(
        "several-stations",
        sentence,
        "If they count lanes or carriageways side by side, add --combine sum; --combine mean "
        "confirms the mean. If they are directions or periods, name their column with --direction "
        "or --period.",
        ("--combine", "sum"),
        rows["observation"][rows["link"].isin(links)].nunique(),
    )


def _lanes_at_other_stations(rows: pd.DataFrame) -> int:
    """Return on how many links no station has all the lanes."""
    most = rows.groupby(COUNTER)["lane"].nunique().groupby(LOAD).max()
    return int((most < rows.groupby(LOAD)["lane"].nunique()).groupby("link").any().sum())


def _doubt_uneven_sums(rows: pd.DataFrame, column: str) -> None:
    parts = rows[~rows["whole"]]
    sizes = parts.groupby(COUNTER)["period"].transform("nunique")
    if sizes.nunique() > 1:
        options = ("--period", column, "--select", parts["period"].mode().max())
        doubt(
            "uneven-sums",
            f"Links have from {sizes.min()} to {sizes.max()} values of {column}, so their sums may "
            "not be comparable.",
            f"Fill the gaps, or choose one, as in {pasted(*options)}.",
            options,
            parts["observation"][sizes < sizes.max()].nunique(),
        )
