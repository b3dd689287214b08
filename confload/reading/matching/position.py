"""Match counts to links by where they lie, which way they face, and the road that they name.

Every link near a count gets a cost, about the negative log of its odds. The cheapest is taken only
if it is clearly cheaper than every other road.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from confload.doubts import state
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.values import Readings
from confload.reading.matching import statuses
from confload.reading.matching.matches import left_out, matched, overruled
from confload.reading.matching.road_names import disagreement, same_road
from confload.reading.matching.roads import RoadLinks, angle_between, bearing

_MARGIN = 1.2  # By how much the best road must be cheaper than the next.
_NAME, _CLASS, _CONNECTOR, _CROSSWISE = 6.0, 3.0, 4.0, 6.0  # Costs of disagreeing.
_TOLERANCE = (50.0, 250.0)  # Metres: the least and most that a file's own scatter can allow.
_ROUGH = 10.0  # With more scatter than this, straight links are taken as sketches of their roads.
_BEND = 0.25  # How far a road may then stray from its link, as a share of the length.
_FARTHEST = 5000.0
_MEDIAN = 100.0  # The widest gap between the carriageways of one road.
_WIDEST_ANGLE = 75.0


@dataclass(frozen=True, eq=False)
class CountPoints:
    """Measures from the counts' points, on the roads' plane and NaN if unknown, to the links."""

    roads: RoadLinks
    xy: np.ndarray

    @cached_property
    def shapes(self) -> np.ndarray:
        known = np.isfinite(self.xy).all(axis=1)
        return np.where(known, shapely.points(np.nan_to_num(self.xy)), np.array(None))

    @cached_property
    def metres(self) -> np.ndarray:
        return self.roads.plane.scale(np.nan_to_num(self.xy)) * self.roads.unit

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(np.where(self.roads.closed, np.array(None), self.roads.lines))

    @cached_property
    def nearest(self) -> pd.DataFrame:
        """Each count's ``distance`` to the nearest link, and the longest such link's ``length``."""
        count, link = self.tree.query_nearest(self.shapes)
        return self.measure(count, link).groupby("count").max().reindex(range(len(self.xy)))

    @property
    def on_network(self) -> np.ndarray:
        """Which counts are near enough to some link to say anything about the file."""
        near = self.nearest
        return (near["distance"] <= np.maximum(100, _BEND * near["length"])).to_numpy()

    def measure(self, count: np.ndarray, link: np.ndarray) -> pd.DataFrame:
        lines, metres = self.roads.lines[link], self.metres[count]
        distance = shapely.distance(self.shapes[count], lines) * metres
        length = shapely.length(lines) * metres
        return pd.DataFrame({"count": count, "link": link, "distance": distance, "length": length})

    def contradicts(self, pairs: pd.DataFrame) -> pd.Series:
        """For the counts on the network: do they lie clearly nearer to other links than these?"""
        pairs = pairs[self.on_network[pairs["count"]]]
        found = self.measure(pairs["count"].to_numpy(), pairs["link"].to_numpy())
        slack = np.maximum(75, _BEND * found["length"])
        far = found["distance"] > 2 * self.nearest["distance"].to_numpy()[found["count"]] + slack
        return far.groupby(found["count"]).all()


def match_by_position(
    points: CountPoints, readings: Readings, options: ReadOptions
) -> pd.DataFrame:
    nearest = points.nearest["distance"].to_numpy()
    # The lower quartile, because many counts may be on streets that the network lacks.
    scatter = np.quantile(nearest[points.on_network], 0.25) if points.on_network.any() else 0.0
    tolerance = float(np.clip(10 * scatter, *_TOLERANCE))
    if options.max_distance is not None:
        tolerance = options.max_distance * points.roads.unit
    pairs = _candidates(points, readings, tolerance)
    pairs["cost"] += 1.5 * np.log1p((pairs["distance"] / max(4.0, scatter)) ** 2)
    pairs["reach"] = tolerance
    if options.max_distance is None:
        sketched = (scatter > _ROUGH) & (
            shapely.get_num_points(points.roads.lines[pairs["link"]]) == 2
        )
        bent = np.maximum(tolerance, _BEND * pairs["length"] * sketched)
        pairs["reach"] = np.maximum(bent, 2 * tolerance * pairs["named"])
    rough = scatter > _ROUGH and not options.max_distance
    state(
        f"Counts may lie {tolerance / points.roads.unit:.3g} m from their road"
        f"{', or more beside a long straight link' if rough else ''} (--max-distance)."
    )
    matches = overruled(
        left_out(np.arange(len(nearest)), statuses.NO_ROAD_NEAR, nearest),
        left_out(np.flatnonzero(np.isnan(nearest)), statuses.NO_COORDINATES),
    )
    if len(pairs):
        matches = overruled(matches, _decide(pairs, points.roads, readings.frame, options))
    return matches.assign(distance=matches["distance"] / points.roads.unit)


def _candidates(points: CountPoints, readings: Readings, tolerance: float) -> pd.DataFrame:
    """Return the links around each count, with all their costs but that of distance."""
    nearest, roads = points.nearest["distance"].to_numpy(), points.roads
    sought = np.flatnonzero(nearest <= max(_FARTHEST, tolerance))
    radius = np.maximum(2 * tolerance, nearest + np.clip(nearest, _MEDIAN, 1000))
    count, link = points.tree.query(
        points.shapes[sought], "dwithin", (radius / points.metres)[sought]
    )
    count = sought[count]
    pairs = points.measure(count, link).assign(course=_courses(points, count, link))
    name, rate = disagreement(readings.table, roads.table, columns.ROAD, count, link)
    classes = columns.ATTRIBUTES["road_class"]
    kind, _ = disagreement(readings.table, roads.table, classes, count, link)
    connector = np.zeros(len(link), bool)
    if column := roads.table.find(classes):
        connector = (
            roads.table.cells[column].str.contains("(?i)centroid|^connector").to_numpy()[link]
        )

    heading, exact = (readings.frame[column].to_numpy()[count] for column in ("heading", "exact"))
    off = angle_between(pairs["course"].to_numpy(), heading)
    # A road is signed by where it leads, not by where it points at the counter.
    off = np.nan_to_num(
        np.where(exact, off, np.fmin(off, angle_between(roads.heading[link], heading)))
    )
    side = readings.frame["side"].to_numpy()[count]
    off = np.where((side != 0) & ((side < 0) != roads.directions.against[link]), 180, off)
    turning = 2 * ((off - np.where(exact, 10, 35)).clip(0) / 30) ** 2
    cost = _NAME * name + _CLASS * kind + _CONNECTOR * connector + turning.clip(max=_CROSSWISE)
    misnamed = (name == 1) & (rate >= 0.8)
    return pairs.assign(cost=cost, off=off, named=(name < 0.5) & (rate > 0), misnamed=misnamed)


def _courses(points: CountPoints, count: np.ndarray, link: np.ndarray) -> np.ndarray:
    """Return the bearing of each link where it passes its count."""
    course, lines = points.roads.heading[link], points.roads.lines[link]
    curved = shapely.get_num_points(lines) > 2
    lines, step = lines[curved], 15 / points.metres[count[curved]]
    at = shapely.line_locate_point(lines, points.shapes[count[curved]])
    before, after = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, along.clip(0)))
        for along in (at - step, at + step)
    )
    course[curved] = bearing(after - before)
    return course


def _decide(
    pairs: pd.DataFrame, roads: RoadLinks, frame: pd.DataFrame, options: ReadOptions
) -> pd.DataFrame:
    pairs = pairs.sort_values(["count", "cost", "link"], ignore_index=True)
    near = pairs[pairs["distance"] <= pairs["reach"]].drop_duplicates("count")
    crosswise = left_out(near["count"], statuses.CROSSWISE, near["distance"])
    fitting = (pairs["off"] <= _WIDEST_ANGLE) & (pairs["distance"] <= pairs["reach"])
    best = pairs[fitting].drop_duplicates("count").set_index("count", drop=False)
    facing = (frame["heading"].notna() | (frame["side"] != 0)).to_numpy()[best["count"]]
    best["other"] = np.where(facing, -1, roads.mate[best["link"]])
    pairs = pairs.join(best.add_prefix("best_"), on="count", how="inner")

    summed = (frame["together"] | (options.two_way == "total")).to_numpy()
    lone = pairs["count"].isin(best["count"][~facing & (best["other"] < 0)])
    opposite = _opposite_carriageways(pairs[lone], roads, summed)
    best.loc[opposite["count"], "other"] = opposite["link"].to_numpy()
    other = best["other"].reindex(pairs["count"]).to_numpy()
    rivals = _rivals(pairs[(pairs["link"] != pairs["best_link"]) & (pairs["link"] != other)], roads)

    both = pairs[pairs["link"] == other].set_index("count")["distance"]
    second = best[best["other"] >= 0]
    found = [
        matched(best["count"], best["link"], best["distance"]),
        matched(
            second["count"], second["other"], both.reindex(second.index).fillna(second["distance"])
        ),
    ]
    ids = roads.network.links["link_id"].array
    either = "it may be on link " + pd.Series(ids[rivals["best_link"].to_numpy()])
    either += " or " + pd.Series(ids[rivals["link"].to_numpy()])
    matches = overruled(crosswise, pd.concat(found))
    unclear = frame["unclear"].to_numpy()[best["count"]] & (best["other"] >= 0)
    misnamed, unclear = best[best["misnamed"]], best[unclear]
    return overruled(
        matches,
        left_out(misnamed["count"], statuses.OTHER_NAME, misnamed["distance"]),
        left_out(unclear["count"], statuses.UNKNOWN_DIRECTION, unclear["distance"]),
        left_out(rivals["count"], statuses.SEVERAL_ROADS, rivals["best_distance"], either),
    )


def _rivals(pairs: pd.DataFrame, roads: RoadLinks) -> pd.DataFrame:
    """Return, for each count that has one, another link that fits about as well as its best.

    The opposite carriageway is no rival, since a count may be drawn on either. Any other one-way
    link that runs against the count is, if it is nearer: it may be a two-way road not marked so.
    """
    link, best, network = pairs["link"].to_numpy(), pairs["best_link"].to_numpy(), roads.network
    against = pairs["off"] >= 180 - _WIDEST_ANGLE
    in_line = np.any([end[link] == end[best] for end in (network.source, network.target)], axis=0)
    beside = (angle_between(pairs["course"], pairs["best_course"]) > 150) & ~in_line
    unmarked = (roads.mate[link] < 0) & ~beside & (pairs["cost"] - _CROSSWISE < pairs["best_cost"])
    close = pairs["cost"] < pairs["best_cost"] + _MARGIN
    return pairs[np.where(against, unmarked, close)].drop_duplicates("count")


def _opposite_carriageways(
    pairs: pd.DataFrame, roads: RoadLinks, summed: np.ndarray
) -> pd.DataFrame:
    """For counts without a direction whose best link is one-way, find the road's other half.

    A two-way total needs it. Any other count covers it only if it lies between the two.
    """
    link, best = pairs["link"].to_numpy(), pairs["best_link"].to_numpy()
    fits = (roads.mate[link] < 0) & (angle_between(pairs["course"], pairs["best_course"]) > 150)
    fits &= pairs["distance"] <= pairs["best_distance"] + _MEDIAN
    fits &= summed[pairs["count"]] | (pairs["cost"] < pairs["best_cost"] + _MARGIN)
    for names in (columns.ROAD, columns.ATTRIBUTES["road_class"]):
        if column := roads.table.find(names):
            labels = roads.table.cells[column]
            fits &= same_road(labels.iloc[link], labels.iloc[best])
    return pairs[fits].drop_duplicates("count")
