"""Make observations of the rows of a count table and the links that were found for them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from confload.doubts import withheld
from confload.observations import ANNUAL, Observations
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.periods import labels_of
from confload.reading.counts.rows import CountRows
from confload.reading.counts.statuses import status_of
from confload.reading.matching.matches import left_out, overruled
from confload.reading.matching.roads import RoadLinks
from confload.reading.matching.totals import split_totals

_AS_READ = ["value", "station", "date", "year", "days", "x", "y", *ANNUAL, "variance"]
_DECIMALS = 7  # Of a degree: a centimetre. Exports of one spot may differ in their last digits.


def observe(
    counts: CountRows,
    matches: pd.DataFrame,
    roads: RoadLinks,
    options: ReadOptions,
    extras: Sequence[str] = (),
) -> Observations:
    """Return an observation for each row of ``counts``, whatever its period."""
    frame, table = counts.frame, counts.table
    for code, flawed in frame.groupby("flaw").groups.items():
        if status := status_of(str(code)):
            matches = overruled(matches, left_out(flawed, status))
    # An observation's status is that of a row with a link, if it has one.
    best = matches.sort_values("link", ascending=False, kind="stable").drop_duplicates("count")
    best = best.set_index("count").reindex(frame.index)
    own = frame.filter(_AS_READ).assign(id=frame["count_id"], **combining_labels(counts, options))
    own = own.join(best[["code", "status", "note", "distance"]])
    carried = pd.DataFrame({name: table.text(c) for name in extras if (c := table.find([name]))})
    cover = _cover(matches[matches["link"] >= 0].join(frame, on="count"), roads, options)
    return Observations(own, cover, _series(counts, options), carried)


def _cover(rows: pd.DataFrame, roads: RoadLinks, options: ReadOptions) -> pd.DataFrame:
    """Totals are recognised among the counts that are wanted, so that no other period has a say."""
    parts = [split_totals(rows[rows["wanted"]], roads, options)]
    if not rows["wanted"].all():
        with withheld():
            parts.append(split_totals(rows[~rows["wanted"]], roads, options))
    cover = pd.concat(parts).drop_duplicates(["count", "link"]).sort_values(["count", "link"])
    cover = cover[["count", "link", "total", "distance"]].rename(columns={"count": "observation"})
    return cover.assign(weight=np.where(cover["total"], 0.5, 1.0))


def combining_labels(counts: CountRows, options: ReadOptions) -> dict[str, pd.Series]:
    frame = counts.frame
    labels = frame.reindex(columns=["station", "period", "lane"]).astype("str")
    xy = frame.filter(["x", "y"]).round(_DECIMALS).astype("str")
    spot = xy["x"] + " " + xy["y"] if "x" in frame else ""
    found = {
        "counter": labels["station"].fillna(spot).fillna(""),
        "period": labels["period"].fillna(""),
        "lane": labels["lane"].fillna("").str.lower(),
    }
    if options.combine and "detector" in frame:
        found["counter"] += " " + frame["detector"].fillna("")
    # Once the user has said how to treat time, a count on another date is a repeat and no clash.
    date = counts.timing.date
    if options.time and "date" in frame:
        found["day"] = frame["date"].astype("str").fillna("")
    elif date and (options.select is not None or options.keeps_series):
        found["day"] = (
            counts.table.text(date).str.replace(r"[ T]+\d+:\d\d.*", "", regex=True).fillna("")
        )
    return found


def _series(counts: CountRows, options: ReadOptions) -> pd.DataFrame:
    table, names = counts.table, [*counts.series, counts.periods.column]
    if not options.keeps_series and not options.time:
        names += [*columns.period_columns(table), *table.matching(columns.VEHICLE)]
    series = pd.DataFrame({name: labels_of(table, name) for name in names if name})
    if options.keeps_series and "year" in counts.frame:
        series["year"] = counts.frame["year"].astype("Int64")
    return series
