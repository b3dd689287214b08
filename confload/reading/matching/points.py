"""Measure from the places where counts were taken to the links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from confload.reading.matching.roads import RoadLinks

BEND = 0.25  # How far a road may stray from a straight link, as a share of the link's length.
_ON_NETWORK = 100.0  # Metres: a count farther off says nothing about how precise its file is.
_SLIP = 75.0  # Metres: by how much a count may miss the link that its key names.


@dataclass(frozen=True, eq=False)
class CountPoints:
    """Where counts lie, on the roads' plane.

    Attributes:
        roads: The links.
        xy: Each count's point, or the middle of its line; NaN if unknown.
        lines: Each count's line or None, if any count is drawn as one.
    """

    roads: RoadLinks
    xy: np.ndarray
    lines: np.ndarray | None = None

    @cached_property
    def shapes(self) -> np.ndarray:
        known = np.isfinite(self.xy).all(axis=1)
        return np.where(known, shapely.points(np.nan_to_num(self.xy)), np.array(None))

    @cached_property
    def metres(self) -> np.ndarray:
        """Metres on the ground for each unit of the plane, at each count."""
        return self.roads.metres_at(np.nan_to_num(self.xy))

    @cached_property
    def nearest(self) -> pd.DataFrame:
        """Each count's ``distance`` to the nearest link, and the longest such link's ``length``."""
        count, link = self.roads.tree.query_nearest(self.shapes)
        return self.measure(count, link).groupby("count").max().reindex(range(len(self.xy)))

    @property
    def on_network(self) -> np.ndarray:
        """Which counts are near enough to some link to say anything about the file."""
        near = self.nearest
        return (near["distance"] <= np.maximum(_ON_NETWORK, BEND * near["length"])).to_numpy()

    @cached_property
    def scatter(self) -> float:
        """How far the file's counts lie from their roads, in metres.

        It is the lower quartile, because many counts may be on streets that the network lacks.
        """
        distances = self.nearest["distance"][self.on_network]
        return float(distances.quantile(0.25)) if len(distances) else 0.0

    def measure(self, count: np.ndarray, link: np.ndarray) -> pd.DataFrame:
        lines, metres = self.roads.lines[link], self.metres[count]
        distance = shapely.distance(self.shapes[count], lines) * metres
        length = shapely.length(lines) * metres
        return pd.DataFrame({"count": count, "link": link, "distance": distance, "length": length})

    def within(self, count: np.ndarray, radius: np.ndarray | float) -> pd.DataFrame:
        """Measure these counts against every link within ``radius`` metres."""
        at, link = self.roads.tree.query(self.shapes[count], "dwithin", radius / self.metres[count])
        return self.measure(count[at], link)

    def contradicts(self, pairs: pd.DataFrame) -> pd.Series:
        """For the counts on the network: do they lie clearly nearer to other links than these?"""
        pairs = pairs[self.on_network[pairs["count"]]]
        found = self.measure(pairs["count"].to_numpy(), pairs["link"].to_numpy())
        slack = np.maximum(_SLIP, BEND * found["length"])
        far = found["distance"] > 2 * self.nearest["distance"].to_numpy()[found["count"]] + slack
        return far.groupby(found["count"]).all()
