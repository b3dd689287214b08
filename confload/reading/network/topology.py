"""Decide what meets what: by the node ids of the links, or by where their lines end."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from confload.coordinates import LONLAT, PLANAR, Plane, guess_crs, is_geographic, transform
from confload.errors import require
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.network.nodes import node_ids, resolve_ends
from confload.reading.network.snapping import join_lines
from confload.reading.places import read_places
from confload.shapes import flatten, line_ends, parse_lines

log = logging.getLogger(__name__)


class Topology(NamedTuple):
    """The nodes, and each row's two among them.

    Attributes:
        nodes: As in a ``Network``.
        ends: Row numbers in ``nodes``, of shape (2, rows).
        crs: The system of the coordinates, if it is known.
        columns: The columns of node ids, unless the lines' ends were used.
        lengths: The lengths of the lines, if they were looked at.
    """

    nodes: pd.DataFrame
    ends: np.ndarray
    crs: str | None
    columns: tuple[str, str] | None
    lengths: np.ndarray | None = None


def read_topology(table: Table, nodes: Table | None, options: ReadOptions) -> Topology:
    require(
        nodes is not None or not options.node_features,
        "--node-features needs a node table. Give one with --nodes.",
    )
    shaped = table.find(columns.GEOMETRY)
    if shaped and not columns.has_ends(table, options):
        return _from_lines(table, shaped, nodes, options)
    ends = columns.end_columns(table, options)
    guessed = shaped and not (options.from_column or options.to_column or "format" in table.origin)
    if shaped and guessed and nodes is not None and not _are_listed(table, ends, nodes):
        return _without_ids(table, shaped, ends, nodes, options)
    frame, codes = resolve_ends(table, ends, nodes, options.node_features)
    if "x" in frame:
        return _located(frame, codes, ends, table, nodes, options)
    lines = parse_lines(table.cells[shaped]) if shaped else None
    if shaped is None or lines is None or shapely.is_missing(lines).all():
        return Topology(frame, codes, str(options.crs) if options.crs else table.crs, ends)
    drawn = ~shapely.is_missing(lines)
    points = np.stack(line_ends(*flatten(lines[drawn])))
    xy = _usual_points(codes[:, drawn], points, len(frame))
    crs = _choose_crs(table.crs, points, options)
    if guessed and _strays(xy[codes[:, drawn]], points).mean() > 0.2:
        return _without_ids(table, shaped, ends, nodes, options)
    if np.isnan(xy).any():
        log.warning(
            "%s has no whole line, so there are no coordinates.", table.where(drawn.argmin())
        )
        return Topology(frame, codes, crs, ends)
    return Topology(frame.assign(x=xy[:, 0], y=xy[:, 1]), codes, crs, ends, shapely.length(lines))


def _choose_crs(own: str | None, ends: np.ndarray, options: ReadOptions) -> str | None:
    """``--crs`` overrules the file, unless it is a projection that can only mean the counts."""
    stated = str(options.crs) if options.crs else None
    if stated and stated != PLANAR and not is_geographic(stated):
        degrees = is_geographic(own) or (own is None and options.counts is not None)
        if degrees and guess_crs(*ends) == LONLAT:
            log.info("The network is in degrees, so --crs applies only to the counts.")
            return own or LONLAT
    return stated or own


def _located(
    frame: pd.DataFrame,
    codes: np.ndarray,
    ends: tuple[str, str],
    table: Table,
    nodes: Table | None,
    options: ReadOptions,
) -> Topology:
    """Bring the coordinates of a node table into the system of the lines."""
    places = nodes and read_places(nodes.rows(np.arange(min(len(nodes), 1000))))
    own, xy = places.crs if places else None, frame[["x", "y"]].to_numpy()
    drawn_in = table.crs if table.find(columns.GEOMETRY) else None
    if own and drawn_in and PLANAR not in (own, drawn_in):
        own, xy = drawn_in, transform(xy, own, drawn_in)
    crs = _choose_crs(own or table.crs, xy[codes], options)
    return Topology(frame.assign(x=xy[:, 0], y=xy[:, 1]), codes, crs, ends)


def _are_listed(table: Table, ends: tuple[str, str], nodes: Table) -> bool:
    """Whether the ids are the node table's, or at least not names where it has numbers."""
    ids = table.text(ends[0])
    return bool(ids.isin(node_ids(nodes)).mean() > 0.5 or table.is_text(ends[0]).mean() < 0.5)


def _usual_points(codes: np.ndarray, points: np.ndarray, nodes: int) -> np.ndarray:
    """Give each node the point that most of its lines touch; lines may be drawn backwards."""
    votes = pd.DataFrame(np.concatenate([*points, *points[::-1]]), columns=["x", "y"])
    votes = votes.assign(id=np.tile(codes.ravel(), 2), vote=np.repeat([1.01, 1.0], codes.size))
    tally = votes.groupby(["id", "x", "y"], as_index=False)["vote"].sum()
    best = tally.sort_values("vote", kind="stable").drop_duplicates("id", keep="last")
    return best.set_index("id").reindex(range(nodes))[["x", "y"]].to_numpy()


def _strays(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return which lines do not run between their nodes, in either direction."""
    misses = (np.linalg.norm(nodes - ends, axis=2).max(axis=0) for ends in (points, points[::-1]))
    lengths = np.linalg.norm(points[0] - points[1], axis=1)
    return np.minimum(*misses) > 0.4 * np.maximum(lengths, np.median(lengths))


def _without_ids(
    table: Table, shaped: str, ends: tuple[str, str], nodes: Table | None, options: ReadOptions
) -> Topology:
    log.warning(
        "%s and %s in %s do not say where the lines meet; they may name cross streets. The lines "
        "are joined where they end. To use the columns anyway, name them with --from and --to.",
        *(*ends, table.name),
    )
    return _from_lines(table, shaped, nodes, options)


def _from_lines(table: Table, shaped: str, nodes: Table | None, options: ReadOptions) -> Topology:
    lines = parse_lines(table.cells[shaped])
    table.refuse(
        shapely.is_missing(lines),
        shaped,
        "not one unbroken line. Split or delete it, or name node ids with --from and --to.",
    )
    points = np.stack(line_ends(*flatten(lines)))
    crs = _choose_crs(table.crs, points, options)
    plane = Plane.around(points[0], crs or guess_crs(*points))
    frame, codes = join_lines(table, lines, points, plane, nodes, options)
    return Topology(frame, codes, crs, None, shapely.length(lines))
