"""Join lines that have no node ids where their ends meet, or nearly meet."""

import logging

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from confload.coordinates import PLANAR, Plane, transform
from confload.errors import InputError, require
from confload.formats.table import Table
from confload.network import components
from confload.options import ReadOptions
from confload.reading.network.nodes import node_ids, node_properties
from confload.reading.places import read_places

log = logging.getLogger(__name__)

_SNAP = 1.0  # Metres: more than a digitiser's slip, and less than a lane.
_NODE_REACH = 10.0  # How far a listed node may lie from the end that it names.
_EXAMINED = 50_000  # Lines that are examined for crossings.


def join_lines(
    table: Table,
    lines: np.ndarray,
    points: np.ndarray,
    plane: Plane,
    nodes: Table | None,
    options: ReadOptions,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the nodes, and each line's two among them. ``points`` is (2, lines, 2)."""
    place, distinct = pd.factorize(points[..., 0].ravel() + 1j * points[..., 1].ravel())
    xy = np.column_stack([distinct.real, distinct.imag])
    flat = plane.project(xy)
    require(np.isfinite(flat).all(), f"{table.name} does not fit its coordinate system. Use --crs.")
    spans = np.linalg.norm(np.subtract(*flat[place].reshape(2, -1, 2)), axis=1)
    usual = float(np.median(spans[spans > 0])) if spans.any() else _SNAP
    snap = min(_SNAP, usual / 20) if options.snap is None else options.snap
    require(
        snap < usual,
        f"--snap {snap:g} is longer than a usual line, {usual:.3g}, and would merge whole streets. "
        "Lower it.",
    )
    near = KDTree(flat).query_pairs(snap, output_type="ndarray")
    node = components(len(xy), *near.T)
    if moved := len(xy) - node.max() - 1:
        log.info(
            "%s line ends within %.3g m of another are joined to it (--snap).", f"{moved:,}", snap
        )
    # Each node lies at its westernmost end, whatever the order of the rows.
    order = np.lexsort((*xy.T[::-1], node))
    first = order[np.diff(node[order], prepend=-1) > 0]
    frame = pd.DataFrame({"node_id": pd.RangeIndex(1, len(first) + 1).astype("str")})
    frame[["x", "y"]] = xy[first]
    codes = node[place]
    if nodes is not None:
        reach = max(snap, min(_NODE_REACH, usual / 4))
        frame, renumbered = _adopt_nodes(frame, flat[first], nodes, plane, reach, options)
        codes = renumbered[codes]
    _report_crossings(table, lines, codes.reshape(2, -1))
    return frame, codes.reshape(2, -1)


def _adopt_nodes(
    frame: pd.DataFrame,
    flat: np.ndarray,
    nodes: Table,
    plane: Plane,
    reach: float,
    options: ReadOptions,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each end the id and properties of the listed node that lies on it."""
    places = read_places(nodes)
    if places is None:
        raise InputError(
            f"{nodes.name} has no coordinates and the lines have no node ids, so they cannot be "
            "joined. Add x and y columns."
        )
    xy = places.xy
    if places.crs and PLANAR not in (places.crs, plane.crs):
        xy = transform(xy, places.crs, plane.crs)
    listed = plane.project(xy)
    placed = np.flatnonzero(np.isfinite(listed).all(axis=1))
    distance, nearest = KDTree(listed[placed]).query(flat)
    found = distance <= reach
    require(
        found.any(),
        f"no node of {nodes.name} is within {reach:.3g} m of a line's end. Check --crs or --snap.",
    )
    rows = np.where(found, np.append(placed, -1)[nearest], -1)
    ids = node_ids(nodes)
    names = pd.Series(ids.array[rows]).where(found, "end " + frame["node_id"])
    if not found.all():
        log.warning(
            "%d line ends have no node of %s within %.3g m, and get ids such as %r. A larger "
            "--snap reaches farther.",
            *((~found).sum(), nodes.name, reach, names[found.argmin()]),
        )
    properties = node_properties(nodes.rows(rows[found]), options.node_features)
    frame = frame.assign(node_id=names)
    for name, values in properties.items():
        frame[name] = np.zeros(len(frame), values.dtype)
        frame.loc[found, name] = values
    return frame.drop_duplicates("node_id", ignore_index=True), pd.factorize(names)[0]


def _report_crossings(table: Table, lines: np.ndarray, codes: np.ndarray) -> None:
    """A crossing may be a bridge, so it is reported and never joined."""
    step = len(lines) // _EXAMINED + 1
    first, second = shapely.STRtree(lines).query(lines[::step])
    first *= step
    apart = (codes[:, None, first] != codes[None, :, second]).all(axis=(0, 1))
    first, second = (side[apart & (first < second)] for side in (first, second))
    meet = shapely.intersects(lines[first], lines[second])
    if meet.any():
        log.warning(
            "%s pairs of lines cross or touch where one of them does not end, such as %s and row "
            "%s. They may be bridges, so they are not joined. Split the lines at real junctions.",
            f"{'About ' if step > 1 else ''}{meet.sum() * step:,}",
            table.where(first[meet][0]),
            table.cells.index[second[meet][0]],
        )
