"""The line that each link draws on a map."""

import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from confload.coordinates import guess_crs
from confload.network import Network

Shapes = tuple[np.ndarray, np.ndarray]  # All points, of shape (points, 2), and each line's first.
_LINE, _MULTILINE = shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING
CURVED = "(?i)curve|circular"  # Found in the WKT of a shape with arcs.


def parse_shapes(wkt: Iterable[object]) -> np.ndarray:
    """Return flat Shapely geometries, with None for text that is not a whole, finite shape."""
    text = pd.Series(wkt, dtype="str").fillna("").str.replace(r"(?i)^SRID=\d+;", "", regex=True)
    if (curved := text.str.contains(CURVED)).any():
        text[curved] = shapely.to_wkt(straightened(text[curved]), -1)
    text = text.mask(text.str.contains("(?i)nan|inf|surface|\0"), "")
    # GEOS reads collections by recursion, so nested ones could overflow its stack.
    text = text.mask(text.str.contains("(?is)collection.*collection"), "")
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(text.fillna("").to_numpy(object), on_invalid="ignore")
        raised = shapely.has_z(shapes)
        shapes[raised] = shapely.force_2d(shapes[raised])
        shapes[~(np.abs(shapely.bounds(shapes)) < 1e15).all(axis=1)] = None
    return shapes


def straightened(curves: pd.Series) -> np.ndarray:
    """Turn the arcs in WKT or hexadecimal WKB into short steps, as GDAL can and Shapely cannot."""
    import pyogrio  # Slow to import.

    plain = curves.where(curves.str.fullmatch(r"[A-Za-z0-9 ,.()+-]+"), "")
    with tempfile.TemporaryDirectory(prefix="confload-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About shapes that are not whole, which become None.
        path = Path(folder, "curves.csv")
        pd.DataFrame({"row": range(len(plain)), "shape": plain.array}).to_csv(path, index=False)
        how = {"GEOM_POSSIBLE_NAMES": "shape", "MAX_LINE_SIZE": "-1"}
        blobs = pyogrio.raw.read(path, columns=[], force_2d=True, **how)[2]
    with np.errstate(all="ignore"):
        return shapely.from_wkb(blobs, on_invalid="ignore")


def parse_lines(wkt: Iterable[object]) -> np.ndarray:
    """Like :func:`parse_shapes`, with None for all but unbroken lines."""
    shapes = parse_shapes(wkt)
    parts, owner = line_parts(shapes)
    alone = np.bincount(owner)[owner] == 1
    lines = np.full(len(shapes), None)
    lines[owner[alone]] = parts[alone]
    return lines


def line_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines in the shapes, and whose each is. Parts that make one line are merged."""
    shapes, several = shapes.copy(), shapely.get_type_id(shapes) >= _MULTILINE
    merged = shapely.line_merge(shapes[several], directed=True)
    shapes[several] = np.where(shapely.get_type_id(merged) == _LINE, merged, shapes[several])
    owner = np.arange(len(shapes))
    if (shapely.get_type_id(shapes) >= _MULTILINE).any():
        shapes, owner = shapely.get_parts(shapes, return_index=True)
    lines = (shapely.get_type_id(shapes) == _LINE) & ~shapely.is_empty(shapes)
    return shapes[lines], owner[lines]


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
    misses = np.stack([drawn, drawn[:, ::-1]]) - straight
    if network.geographic:  # 180° east is 180° west.
        misses = (misses + 180) % 360 - 180
    as_drawn, turned = np.abs(misses).sum(axis=(2, 3))
    backwards = turned < as_drawn
    lines[backwards] = shapely.reverse(lines[backwards])
    return flatten(lines)


def shapes_crs(network: Network, shapes: Shapes) -> str:
    """Return the network's coordinate system, or else what its shapes suggest."""
    return network.crs or guess_crs(*line_ends(*shapes))
