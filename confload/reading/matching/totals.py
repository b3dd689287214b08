"""Share a two-way total between the directions of its road."""

import numpy as np
import pandas as pd

from confload.doubts import doubt
from confload.options import ReadOptions
from confload.reading.matching.roads import RoadLinks, angle_between


def split_totals(rows: pd.DataFrame, roads: RoadLinks, options: ReadOptions) -> pd.DataFrame:
    """Extend totals to both directions, and mark them as ``total``. ``rows`` are matched counts."""
    facing = rows["heading"].notna() | (rows["side"] != 0)
    summed = rows["together"] | (~facing & (options.two_way == "total"))
    if not summed.any():
        return rows.assign(total=False)
    single, totals = rows[~summed], rows[summed]
    mate = roads.mate[totals["link"]]
    opposite = totals.assign(link=mate)[mate >= 0]
    # A total may be written on both directions. Two different figures are a count for each.
    repeated = _among(opposite, totals, ["link", "value"])
    differs = opposite["link"].isin(totals["link"]) & ~repeated & ~opposite["together"]
    if differs.any():
        doubt(
            "totals-differ",
            f"{differs.sum():,} counts differ from the one on the opposite direction, so despite "
            "--two-way total each is taken as one direction's.",
            "If no count is a total, use --two-way each.",
            ("--two-way", "each"),
            differs.sum(),
        )
    own = totals.index.isin(opposite.index[differs])
    single = pd.concat([single, totals[own]])
    totals = pd.concat([totals[~own], opposite[~repeated & ~differs]], ignore_index=True)
    parts = [single.assign(total=False), totals.assign(total=_both_ways(totals, roads))]
    return pd.concat(parts, ignore_index=True)


def _among(rows: pd.DataFrame, others: pd.DataFrame, names: list[str]) -> np.ndarray:
    return pd.MultiIndex.from_frame(rows[names]).isin(pd.MultiIndex.from_frame(others[names]))


def _both_ways(totals: pd.DataFrame, roads: RoadLinks) -> np.ndarray:
    """Whether each row's count covers two directions; on a one-way street, a total is one's."""
    link, unit = totals["link"].to_numpy(), totals["count"].astype("str")
    if "station" in totals:  # One station's figure may be written on each carriageway.
        unit = (totals["station"] + " " + totals["value"].astype("str")).fillna(unit)
    first = totals["link"].groupby(unit).transform("first").to_numpy()
    source, target = roads.network.source, roads.network.target
    onward = (source[link] == target[first]) | (target[link] == source[first])
    turn = angle_between(roads.heading[link], roads.heading[first])
    opposed = np.where(np.isnan(turn), (link != first) & ~onward, turn > 120)
    return (roads.mate[link] >= 0) | pd.Series(opposed).groupby(unit).transform("any").to_numpy()
