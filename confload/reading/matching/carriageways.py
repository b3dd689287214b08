"""Pair the carriageways of divided roads: they lie side by side, and run opposite ways."""

import numpy as np
import pandas as pd
import shapely

from confload.class_names import is_ramp
from confload.doubts import doubt
from confload.reading.matching.road_names import same_road
from confload.reading.matching.roads import RoadLinks, angle_between, course_at

WIDEST_MEDIAN = 100.0  # Metres between the carriageways of one road, at most.
USUAL_MEDIAN = 50.0  # Metres: less than a city block, so not two one-way streets.
OPPOSED = 150.0  # Degrees between courses that run opposite ways, at least.
_ABREAST = 0.3  # The share of the shorter link that must lie beside the other.


def abreast(roads: RoadLinks, link: np.ndarray, other: np.ndarray) -> pd.DataFrame:
    """Measure how each link lies beside another.

    Returns:
        ``link`` and ``other``; ``overlap``, the metres along which they are abreast, which is 0
        for links that continue each other; the ``gap`` between them there; and ``opposed``, if
        they run opposite ways beside each other.
    """
    ours, theirs = roads.lines[link], roads.lines[other]
    start, end = (shapely.line_locate_point(ours, shapely.get_point(theirs, i)) for i in (0, -1))
    middle = shapely.line_interpolate_point(ours, (start + end) / 2)
    metres = roads.metres_at(shapely.get_coordinates(middle))
    turn = angle_between(course_at(ours, middle, metres), course_at(theirs, middle, metres))
    shorter = np.minimum(shapely.length(ours), shapely.length(theirs))
    return pd.DataFrame(
        {
            "link": link,
            "other": other,
            "overlap": (start - end) * metres,
            "gap": shapely.distance(middle, theirs) * metres,
            "opposed": (start - end > _ABREAST * shorter) & (turn > OPPOSED),
        }
    )


def one_road(roads: RoadLinks, link: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether neither their names nor their classes tell the links apart."""
    same = same_name(roads, link, other)
    if roads.class_column is not None:
        classes = roads.table.cells[roads.class_column]
        same = same & same_road(classes.iloc[link], classes.iloc[other])
    return same


def opposed_links(
    roads: RoadLinks,
    links: np.ndarray,
    others: np.ndarray,
    gap: float,
    alike: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the rows of :func:`abreast` for ``links`` and ``others`` that are opposed.

    They lie at most ``gap`` metres apart, and are not the two directions of one line. With
    ``alike``, a value for every link, they have the same.
    """
    lines = roads.lines[links]
    radius = gap / roads.metres_at(shapely.bounds(lines)[:, :2])
    at, found = shapely.STRtree(roads.lines[others]).query(lines, "dwithin", radius)
    link, other = links[at], others[found]
    aligned = angle_between(roads.heading[link], roads.heading[other]) < 90
    possible = ~aligned & (other != link) & (other != roads.mate[link])
    if alike is not None:
        possible &= alike[link] == alike[other]
    pairs = abreast(roads, link[possible], other[possible])
    return pairs[pairs["opposed"] & (pairs["gap"] <= gap)]


def other_carriageways(roads: RoadLinks, links: np.ndarray) -> pd.DataFrame:
    """Return the links across the median from these one-way links, as rows of :func:`abreast`.

    ``sure`` marks pairs that need no further sign, such as equal counts, to be one road.
    """
    one_way = np.flatnonzero((roads.mate < 0) & ~roads.closed)
    pairs = opposed_links(roads, links, one_way, WIDEST_MEDIAN)
    pairs = pairs[one_road(roads, pairs["link"].to_numpy(), pairs["other"].to_numpy())]
    nearest = pairs["gap"] <= 2 * pairs.groupby("link")["gap"].transform("min")
    pairs = pairs[nearest]
    link, other = pairs["link"].to_numpy(), pairs["other"].to_numpy()
    length = shapely.length(roads.lines[other]) * roads.unit
    longest = pairs["overlap"] == pairs.groupby("link")["overlap"].transform("max")
    # The two sides of a roundabout are opposed too, but are shorter than it is wide.
    sure = may_be_divided(roads, link, pairs["gap"]) & (pairs["overlap"] > pairs["gap"])
    return pairs.assign(sure=sure)[longest | (pairs["overlap"] > length / 2)]


def may_be_divided(roads: RoadLinks, link: np.ndarray, gap: pd.Series) -> pd.Series:
    """Whether a link may be one road with another that is ``gap`` metres off, by that alone."""
    return ((gap <= USUAL_MEDIAN) | _has_name(roads, link)) & ~are_ramps(roads)[link]


def _has_name(roads: RoadLinks, link: np.ndarray) -> np.ndarray:
    names = roads.names
    return np.zeros(len(link), bool) if names is None else (names != "").to_numpy()[link]


def doubt_doubled_roads(roads: RoadLinks, matches: pd.DataFrame) -> None:
    """Look for counted carriageways that ``--undirected`` has made into two-way roads."""
    if roads.shapes is None or matches.empty:
        return
    pairs = opposed_links(
        roads, matches["link"].unique(), np.flatnonzero(~roads.closed), USUAL_MEDIAN
    )
    link, other = pairs["link"].to_numpy(), pairs["other"].to_numpy()
    drawn_opposed = roads.directions.against[link] == roads.directions.against[other]
    alike = one_road(roads, link, other) & (drawn_opposed | _has_name(roads, link))
    ids = roads.network.links["link_id"].array
    alike &= ids[link] != ids[other]  # The arms of one hairpin or loop.
    pairs = pairs[alike & (pairs["overlap"] > 2 * pairs["gap"])]
    if len(pairs):
        first, second = _first_pair(roads, pairs)
        doubt(
            "carriageways-made-two-way",
            f"Links such as {first} and {second} lie side by side like the "
            "carriageways of a divided road, but --undirected makes each a two-way road.",
            "Leave --undirected out, or give the links a oneway column in its place.",
            counts=_counts_on(matches, pairs),
        )


def doubt_unshared(roads: RoadLinks, totals: pd.DataFrame) -> None:
    """Look beside one-way links that keep a whole total for a carriageway that was not paired."""
    if roads.shapes is None or totals.empty:
        return
    one_way = np.flatnonzero((roads.mate < 0) & ~roads.closed & ~are_ramps(roads))
    pairs = opposed_links(roads, np.intersect1d(totals["link"], one_way), one_way, USUAL_MEDIAN)
    pairs = pairs[(pairs["overlap"] > 2 * pairs["gap"]) & ~pairs["other"].isin(totals["link"])]
    link, other = pairs["link"].to_numpy(), pairs["other"].to_numpy()
    # Two streets with a name each are no divided road.
    named = _has_name(roads, link) & _has_name(roads, other)
    pairs = pairs[~named | same_name(roads, link, other)]
    if len(pairs):
        first, second = _first_pair(roads, pairs)
        doubt(
            "total-on-one-carriageway",
            f"{pairs['link'].nunique():,} one-way links keep a whole two-way total, such as "
            f"{first}, although {second} runs the other way beside it. They differ in name or "
            "class.",
            "If they are one road, give them the same name and class.",
            counts=_counts_on(totals, pairs),
        )


def are_ramps(roads: RoadLinks) -> np.ndarray:
    if roads.class_column is None:
        return np.zeros(len(roads.closed), bool)
    classes = roads.table.cells[roads.class_column]
    return classes.isin(list(filter(is_ramp, classes.unique()))).to_numpy()


def same_name(roads: RoadLinks, link: np.ndarray, other: np.ndarray) -> np.ndarray:
    names = roads.names
    return (
        np.ones(len(link), bool)
        if names is None
        else same_road(names.iloc[link], names.iloc[other])
    )


def _first_pair(roads: RoadLinks, pairs: pd.DataFrame) -> pd.Series:
    return roads.network.links["link_id"].iloc[pairs[["link", "other"]].iloc[0]]


def _counts_on(matches: pd.DataFrame, pairs: pd.DataFrame) -> int:
    return matches["count"][matches["link"].isin(pairs["link"])].nunique()
