"""Find the junction at which a count was taken, and the links that are its legs."""

import numpy as np
import pandas as pd
import shapely

from confload.options import ReadOptions
from confload.reading.matching import statuses
from confload.reading.matching.points import CountPoints
from confload.reading.matching.roads import RoadLinks, angle_between

_TOLERANCE = (30.0, 250.0)  # Metres from a junction: the least and most that a file can allow.
_SCATTERS = 3  # How many times its file's lower quartile a count may lie from its junction.
_BOX = 40.0  # Metres across the nodes at which two divided roads cross.
WIDEST_ANGLE = 60.0  # Degrees between a leg and its compass point, at most.
_MARGIN = 15.0  # Degrees by which a leg must fit better than the next.
_SIGHT = 75.0  # Metres of a leg that give its bearing. Carriageways bend in over the last few.


def nearest_junctions(points: CountPoints) -> tuple[np.ndarray, np.ndarray]:
    """Return each count's nearest node of three or more roads, or −1, and the metres to it."""
    roads = points.roads
    junctions = np.flatnonzero(roads.degree > 2)
    tree = shapely.STRtree(shapely.points(roads.node_xy[junctions]))
    (count, at), apart = tree.query_nearest(points.shapes, return_distance=True, all_matches=False)
    node, distance = np.full(len(points.xy), -1), np.full(len(points.xy), np.nan)
    node[count], distance[count] = junctions[at], apart * points.metres[count]
    return node, distance


def find_junctions(points: CountPoints, options: ReadOptions) -> np.ndarray:
    """Return the node at which each count was taken, or −1 if none is near enough."""
    node, distance = nearest_junctions(points)
    near = distance[distance <= _TOLERANCE[1]]
    tolerance = np.clip(_SCATTERS * np.quantile(near, 0.25), *_TOLERANCE) if len(near) else 0.0
    if options.max_distance is not None:
        tolerance = options.max_distance * points.roads.unit
    return np.where(distance <= tolerance, node, -1)


def _members(roads: RoadLinks, junctions: np.ndarray) -> pd.DataFrame:
    """Return each ``junction`` with each ``node`` of it. Divided roads cross at several."""
    xy, network = roads.node_xy, roads.network
    one_way = (roads.mate < 0) & ~roads.closed
    divided = np.zeros(len(xy), bool)
    divided[network.source[one_way]] = divided[network.target[one_way]] = True
    centres, metres = shapely.points(xy[junctions]), roads.metres_at(xy[junctions])
    at, node = shapely.STRtree(shapely.points(xy)).query(centres, "dwithin", _BOX / metres)
    near = pd.DataFrame(
        {"junction": junctions[at], "node": node, "x": xy[node, 0], "y": xy[node, 1]}
    )
    corner = divided[node] & divided[junctions[at]] & (roads.degree[node] > 2)
    corner |= node == junctions[at]
    # Joints between the corners belong to it too.
    middle = near[corner].groupby("junction")[["x", "y"]].mean().loc[near["junction"]].to_numpy()
    radius = pd.Series(np.hypot(*(xy[node] - middle).T))
    inside = radius < radius.where(corner).groupby(near["junction"]).transform("max")
    return near.loc[corner | inside, ["junction", "node"]]


def junction_legs(roads: RoadLinks, junctions: np.ndarray) -> pd.DataFrame:
    """Return each ``junction`` and ``link``, whether that is ``entering``, and its ``bearing``."""
    members, links = _members(roads, junctions), np.flatnonzero(~roads.closed)
    inside, parts = pd.MultiIndex.from_frame(members), []
    source, target = roads.network.source, roads.network.target
    for entering, near, far in ((True, target, source), (False, source, target)):
        legs = members.merge(pd.DataFrame({"node": near[links], "link": links}))
        legs = legs[~pd.MultiIndex.from_arrays([legs["junction"], far[legs["link"]]]).isin(inside)]
        xy = roads.node_xy[legs["node"]]
        course = roads.courses(
            legs["link"].to_numpy(), shapely.points(xy), roads.metres_at(xy), _SIGHT
        )
        parts.append(legs.assign(entering=entering, bearing=course + 180 * entering))
    return pd.concat(parts, ignore_index=True).drop(columns="node")


def match_legs(wanted: pd.DataFrame, legs: pd.DataFrame) -> pd.DataFrame:
    """Give each ``junction``, ``leg`` and ``entering`` its ``link`` or −1, and a status ``code``.

    A leg and a link must each be the other's clear best. A leg whose ``value`` is 0 may be one that
    does not exist, so it takes a link from no other.
    """
    place = ["junction", "entering", "leg"]
    named = wanted.groupby(place, as_index=False)["value"].max()
    pairs = named.merge(legs)
    pairs["off"] = angle_between(pairs["leg"], pairs["bearing"])
    pairs = pairs[pairs["off"] <= WIDEST_ANGLE]
    link = ["junction", "entering", "link"]
    handicap = pairs["off"] + 180 * (pairs["value"] == 0)
    pairs = pairs[handicap < handicap.groupby([pairs[c] for c in link]).transform("min") + _MARGIN]
    pairs = pairs[pairs["off"] < pairs.groupby(place)["off"].transform("min") + _MARGIN]
    unsure = pairs.duplicated(place, keep=False) | pairs.duplicated(link, keep=False)
    pairs = pairs.assign(
        link=pairs["link"].mask(unsure, -1),
        code=np.where(unsure, statuses.SEVERAL_LEGS.code, statuses.ON_LINK.code),
    )
    found = wanted.merge(pairs.drop_duplicates(place)[[*place, "link", "code"]], how="left")
    lost = np.where(found["junction"] < 0, statuses.NO_JUNCTION.code, statuses.NO_LEG.code)
    code = found["code"].astype("str").fillna(pd.Series(lost))
    return found.assign(link=found["link"].fillna(-1).astype(int), code=code)
