"""Signs that counts which were matched by position do not belong to their links."""

import numpy as np
import pandas as pd

from confload.doubts import Basis, choose, doubt
from confload.options.reading import NO_COLUMN
from confload.reading.matching import statuses
from confload.reading.matching.costs import Costs
from confload.reading.matching.headings import is_directed
from confload.reading.matching.legs import nearest_junctions
from confload.reading.matching.matches import left_out
from confload.reading.matching.points import CountPoints
from confload.reading.matching.road_names import names_crossing

_IN_JUNCTION = 12.0  # Metres from a junction's node to its stop lines, on a street of four lanes.
_MOST = 0.6  # With this share in junctions, the rest are at junctions that the network lacks.
_FAR = 20.0  # Metres: nearer than this, a count may be on the kerb of its road.
_OUTLYING = 10  # How many times the upper quartile of its file's distances makes a count far off.
_ENOUGH = 5  # Counts, below which a file has nothing that is usual for it.
_LISTED = 5


def junction_totals(
    matches: pd.DataFrame, spots: np.ndarray, named: pd.DataFrame, costs: Costs, frame: pd.DataFrame
) -> pd.DataFrame:
    """Leave out the points that lie in a junction, and do not say which of its roads they count.

    ``spots`` are the counts that are points, and ``named`` has those with a link of their name.
    """
    points = costs.points
    if costs.options.column_for("counts.leg") == NO_COLUMN:
        choose("counts.leg", NO_COLUMN, Basis.USER)
        spots = spots[:0]
    placed = matches["count"][
        (matches["link"] >= 0) | (matches["code"] == statuses.SEVERAL_ROADS.code)
    ]
    spots = np.intersect1d(spots[~is_directed(frame)[spots]], placed)
    if not len(spots):
        return left_out(spots, statuses.AT_JUNCTION)
    _, distance = nearest_junctions(CountPoints(points.roads, points.xy[spots]))
    inside = distance <= _IN_JUNCTION
    # Counts that are spread along their blocks are twice as common in the ring as inside it.
    ring = ~inside & (distance <= 3 * _IN_JUNCTION)
    if inside.sum() <= ring.sum():
        spots = spots[:0]
    elif len(spots) < _ENOUGH or inside.mean() <= _MOST:
        spots = spots[inside]
    one_road = np.isin(spots, named["count"])
    for fit in costs.names:
        crossing = [names_crossing(cell) for cell in costs.table.cells[fit.own].iloc[spots]]
        one_road &= ~np.array(crossing, bool)
    spots = spots[~one_road]
    return left_out(spots, statuses.AT_JUNCTION, points.nearest["distance"].to_numpy()[spots])


def doubt_far_counts(
    matches: pd.DataFrame, named: pd.DataFrame, costs: Costs, frame: pd.DataFrame
) -> None:
    """A count that lies much farther off than the rest may be on a road that is missing."""
    found = matches[matches["link"] >= 0]
    distance = found.groupby("count")["distance"].min()
    if costs.options.max_distance is not None or len(distance) < _ENOUGH:
        return
    usual = distance.quantile(0.75, interpolation="lower")
    limit = max(_FAR, _OUTLYING * usual)
    far = distance[(distance > limit) & ~distance.index.isin(found.merge(named)["count"])]
    if far.empty:
        return
    unit = costs.points.roads.unit
    listed = frame["count_id"].iloc[far.sort_values(ascending=False).index].unique()[:_LISTED]
    options = ("--max-distance", f"{limit / unit:.3g}")
    doubt(
        "far-from-road",
        f"{len(far):,} counts, such as {', '.join(listed)}, lie up to {far.max() / unit:.3g} m "
        f"from their links, and most within {usual / unit:.2g} m. Their roads may be missing.",
        f"Leave them out with {' '.join(options)}, or keep them with a larger distance.",
        options,
        len(far),
    )
