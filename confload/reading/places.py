"""Find where the rows of a node or count table lie."""

from typing import NamedTuple

import numpy as np
import shapely

from confload.coordinates import LONLAT
from confload.formats.table import Table
from confload.network import could_be_degrees
from confload.reading import columns
from confload.shapes import parse_shapes


class Places(NamedTuple):
    """Points, with NaN for gaps; their system, if the table tells; and their columns."""

    xy: np.ndarray
    crs: str | None
    columns: tuple[str, ...]


def read_places(table: Table) -> Places | None:
    """A layer's shapes come before any columns of coordinates. A line stands for its middle."""
    x, y, shaped = (table.find(names) for names in (columns.X, columns.Y, columns.GEOMETRY))
    if shaped and (table.crs or not (x and y)):
        shapes = parse_shapes(table.cells[shaped])
        lines = shapely.get_dimensions(shapes) == 1
        shapes[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
        xy = shapely.bounds(shapely.centroid(shapes))[:, :2]
        if not np.isnan(xy).all():
            return Places(xy, table.crs, (shaped,))
    if not (x and y):
        return None
    xy = np.column_stack([table.numbers(x), table.numbers(y)])
    degrees = x in table.matching(columns.LON) and could_be_degrees(xy[~np.isnan(xy).any(axis=1)])
    return Places(xy, LONLAT if degrees else table.crs, (x, y))
