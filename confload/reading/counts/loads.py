"""Combine the counts on each link into its load: lanes, then periods, then stations."""

import logging

import numpy as np
import pandas as pd

from confload.counts import AMBIGUOUS, UNMATCHED
from confload.errors import InputError
from confload.reading.counts.values import Readings

log = logging.getLogger(__name__)

_ALL_LANES = ("all", "total", "sum")
_RARE = 0.2  # Up to this share of links, a clash is a slip in the file and not its layout.


def combine(rows: pd.DataFrame, readings: Readings, links: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each link's load, and the matched ``rows`` with their ``share`` and any new status."""
    rows = rows.assign(share=np.where(rows["total"], 0.5, 1.0)).reset_index(drop=True)
    load = np.full(links, np.nan)
    if not rows["link"].duplicated().any():
        load[rows["link"]] = rows["value"] * rows["share"]
        _mention_periods(rows, readings)
        return load, rows
    labels = rows.reindex(columns=["station", "period", "lane"]).astype("str")
    spot = rows["x"].astype("str") + " " + rows["y"].astype("str") if "x" in rows else ""
    used = rows[["link", "value", "share", "count"]].assign(
        site=labels["station"].fillna(spot).fillna(""),
        period=labels["period"].fillna(""),
        lane=labels["lane"].fillna("").str.lower(),
    )
    used = used[_preferred(rows, used, readings)]
    _check_periods(used, readings)
    used = used[~_clashing(rows, used, readings)]
    cells = used.drop_duplicates(["link", "site", "period", "lane"])
    cells = cells.assign(part=cells["value"] * cells["share"])
    periods = cells.groupby(["link", "site", "period"])["part"].sum()
    if len(periods) < len(cells):
        log.info("The counts of a link's lanes are added up.")
    by_site = periods.groupby(["link", "site"])
    sites = by_site.sum() if readings.combine == "sum" else by_site.mean()
    if readings.combine == "sum" and by_site.size().nunique() > 1:
        log.warning(
            "Links have from %d to %d values of %s, so their sums may not be comparable. Fill the "
            "gaps, or choose one with --select.",
            *(by_site.size().min(), by_site.size().max(), readings.period),
        )
    by_link = sites.groupby("link")
    if several := int((by_link.nunique() > 1).sum()):
        log.warning(
            "%d links have several stations, and each takes their mean. If those are directions "
            "or periods, name their column with --direction or --period.",
            several,
        )
    load[by_link.mean().index] = by_link.mean()
    whole = sites if readings.combine == "sum" else periods
    whole = whole.reindex(pd.MultiIndex.from_frame(used[whole.index.names])).to_numpy()
    rows.loc[used.index, "share"] = (whole / used["value"]).fillna(used["share"])
    _mention_periods(used, readings)
    return load, rows


def _set_aside(rows: pd.DataFrame, which: pd.Index, status: str, note: str) -> None:
    rows.loc[which, ["link", "status", "note"]] = -1, status, note


def _preferred(rows: pd.DataFrame, used: pd.DataFrame, readings: Readings) -> pd.Series:
    """Mark the rows to use where a file also has older counts, or sums of its other rows."""
    keep = pd.Series(True, used.index)
    if readings.combine == "latest":
        order = _in_time(used["period"], readings)
        keep = order == order.groupby(used["link"]).transform("max")
        _set_aside(rows, used.index[~keep], UNMATCHED, f"an earlier {readings.period}")
    one_way = (keep & ~rows["total"]).groupby([used["link"], used["period"]]).transform("any")
    whole = used["lane"].isin(_ALL_LANES)
    by_lane = (~whole).groupby([used[name] for name in ("link", "site", "period")]).transform("any")
    spare = keep & ((rows["total"] & one_way) | (whole & by_lane))
    rows.loc[spare, "note"] = "its parts are counted too, and they are used"
    return keep & ~spare


def _in_time(periods: pd.Series, readings: Readings) -> pd.Series:
    order = pd.to_numeric(periods, "coerce")
    if order.isna().any():
        order = pd.to_datetime(periods, errors="coerce", format="ISO8601", utc=True)
    if order.isna().any():
        raise InputError(
            f"{readings.table.name}: {readings.period} is {periods[order.isna()].iloc[0]!r}, but "
            "--select latest needs numbers, or dates such as 2024-05-31."
        )
    return order


def _check_periods(used: pd.DataFrame, readings: Readings) -> None:
    if readings.combine or used["period"].nunique() < 2:
        return
    at_site, on_link = (
        (used.groupby(names)[["period", "value"]].transform("nunique") > 1).all(axis=1)
        for names in (["link", "site"], ["link"])
    )
    if at_site.any() or on_link.mean() > _RARE:
        again = used[on_link & used["link"].duplicated()].iloc[0]
        raise InputError(
            f"{readings.table.where(again['count'])}: this link has a different count for another "
            f"{readings.period}. Choose with --period {readings.period} --select "
            f"{used['period'].max()}, or --select latest, mean or sum."
        )


def _clashing(rows: pd.DataFrame, used: pd.DataFrame, readings: Readings) -> pd.Series:
    """Find different counts that nothing tells apart. Those that were placed are set aside."""
    cells = used.groupby(["link", "site", "period", "lane"])["value"]
    clash = cells.transform("nunique") > 1
    if clash.any() and ("x" not in rows or clash.mean() > _RARE):
        later = used["count"][used["value"] != cells.transform("first")]
        readings.table.refuse(
            np.arange(len(readings.table)) == later.min(),
            readings.load,
            "but this link already has a different count. Keep one, or name the column that tells "
            "them apart with --period or --direction.",
        )
    _set_aside(rows, used.index[clash], AMBIGUOUS, "a different count has the same place and link")
    return clash


def _mention_periods(used: pd.DataFrame, readings: Readings) -> None:
    if not readings.combine and "period" in used and used["period"].nunique() > 1:
        log.info(
            "The counts have %d values of %s, and are used as they are; --select takes one.",
            *(used["period"].nunique(), readings.period),
        )
