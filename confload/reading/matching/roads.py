"""The directed links before any count is on them, in the forms that matching needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from confload.coordinates import PLANAR, Plane
from confload.formats.table import Table
from confload.network import Network
from confload.reading.network.directions import Directions
from confload.shapes import Shapes, line_ends, link_shapes, shapes_crs, to_lines

_USUAL_LINK = 200.0  # Metres.


def bearing(steps: np.ndarray) -> np.ndarray:
    """Return degrees clockwise from north, and NaN for a step that goes nowhere."""
    return np.where(steps.any(axis=1), np.degrees(np.arctan2(*steps.T)), np.nan)


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs((first - second + 180) % 360 - 180)


@dataclass(frozen=True, eq=False)
class RoadLinks:
    """The links that counts are matched to.

    Attributes:
        network: The links, without loads.
        table: Each link's row of the user's table.
        directions: Which row that is, and which way the link runs along it.
        id_column: The table's column of link ids.
        end_columns: Its columns of node ids.
        closed: The links that cars cannot use.
    """

    network: Network
    table: Table
    directions: Directions
    id_column: str | None
    end_columns: tuple[str, str] | None
    closed: np.ndarray

    @cached_property
    def mate(self) -> np.ndarray:
        """The other direction of each link's road, or −1."""
        second = np.flatnonzero(np.diff(self.directions.row) == 0) + 1
        paired = np.zeros(len(self.closed), bool)
        paired[second] = paired[second - 1] = True
        twin = self.network.twin
        mate = np.where(paired[twin], -1, twin)
        mate[second], mate[second - 1] = second - 1, second
        return mate

    @cached_property
    def shapes(self) -> Shapes | None:
        return link_shapes(self.network)

    @cached_property
    def plane(self) -> Plane:
        assert self.shapes is not None
        return Plane.around(self.shapes[0], shapes_crs(self.network, self.shapes))

    @cached_property
    def _flat(self) -> Shapes:
        assert self.shapes is not None
        return np.nan_to_num(self.plane.project(self.shapes[0])), self.shapes[1]

    @cached_property
    def lines(self) -> np.ndarray:
        """Each link's line on the plane, in its direction of travel."""
        return to_lines(*self._flat)

    @cached_property
    def _chords(self) -> np.ndarray:
        start, end = line_ends(*self._flat)
        return end - start

    @cached_property
    def heading(self) -> np.ndarray:
        """The bearing from each link's start to its end; NaN without coordinates."""
        return np.full(len(self.closed), np.nan) if self.shapes is None else bearing(self._chords)

    @cached_property
    def unit(self) -> float:
        """Metres per unit: 1, unless planar coordinates are far too small to be metres."""
        usual = float(np.median(np.hypot(*self._chords.T)))
        return _USUAL_LINK / usual if self.plane.crs == PLANAR and 0 < usual < 5 else 1.0


Roads = RoadLinks
