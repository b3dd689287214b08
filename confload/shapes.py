"""The line that each link draws on a map."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import shapely

from confload.coordinates import guess_crs
from confload.network import Network

Shapes = tuple[np.ndarray, np.ndarray]  # All points, of shape (points, 2), and each line's first.


def parse_shapes(wkt: Iterable[object]) -> np.ndarray:
    """Return flat Shapely geometries, with None for text that is not a whole, finite shape."""
    text = pd.Series(wkt, dtype="str").fillna("").str.replace(r"(?i)^SRID=\d+;", "", regex=True)
    text = text.mask(text.str.contains("(?i)nan|inf|curve|circular|surface|collection|\0"), "")
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(text.to_numpy(object), on_invalid="ignore")
        raised = shapely.has_z(shapes)
        shapes[raised] = shapely.force_2d(shapes[raised])
        shapes[~(np.abs(shapely.bounds(shapes)) < 1e15).all(axis=1)] = None
    return shapes


def parse_lines(wkt: Iterable[object]) -> np.ndarray:
    """Like :func:`parse_shapes`, with None for all but unbroken lines."""
    shapes = parse_shapes(wkt)
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    shapes[several] = shapely.line_merge(shapes[several], directed=True)
    shapes[shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING] = None
    return shapes


def flatten(lines: np.ndarray) -> Shapes:
    return shapely.get_coordinates(lines), np.append(0, shapely.get_num_points(lines).cumsum())


def to_lines(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return shapely.from_ragged_array(shapely.GeometryType.LINESTRING, points, (starts,))


def line_ends(points: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points[starts[:-1]], points[starts[1:] - 1]


def link_shapes(network: Network) -> Shapes | None:
    """Return all points, of shape (points, 2), and where each link's begin; None without any.

    A link follows its WKT line if it has one, and runs straight between its nodes otherwise.
    """
    xy = network.coordinates
    lines = parse_lines(network.links["geometry"]) if "geometry" in network.links else None
    if xy is None:
        return None if lines is None or shapely.is_missing(lines).any() else flatten(lines)
    straight = np.stack([xy[network.source], xy[network.target]], axis=1)
    if lines is None:
        return straight.reshape(-1, 2), np.arange(len(straight) + 1) * 2
    missing = shapely.is_missing(lines)
    lines[missing] = shapely.linestrings(straight[missing])
    drawn = np.stack(line_ends(*flatten(lines)), axis=1)
    apart = [np.abs(ends - straight).sum(axis=(1, 2)) for ends in (drawn, drawn[:, ::-1])]
    backwards = apart[1] < apart[0]
    lines[backwards] = shapely.reverse(lines[backwards])
    return flatten(lines)


def shapes_crs(network: Network, shapes: Shapes) -> str:
    """Return the network's coordinate system, or else what its shapes suggest."""
    return network.crs or guess_crs(*line_ends(*shapes))
