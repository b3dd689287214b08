"""GeoJSON, GeoPackage and Shapefile layers, through the ``geo`` extra."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table
from confload.formats.tabular import from_frame
from confload.formats.text import check_file
from confload.network import check_size, could_be_degrees
from confload.options import ReadOptions
from confload.reading import columns

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp")


def read_points(path: Path) -> Table:
    """Read a point layer as a node table."""
    frame, shapes, crs = _read_layer(path, "Point")
    import shapely

    frame = frame.assign(x_coord=shapely.get_x(shapes), y_coord=shapely.get_y(shapes))
    return replace(from_frame(frame, str(path)), crs=crs)


def read_lines(path: Path, options: ReadOptions) -> tuple[Table, Table]:
    """Read a line layer as link and node tables. Without node ids, lines join where they end."""
    frame, shapes, crs = _read_layer(path, "LineString")
    import shapely

    shapes = shapely.force_2d(shapes)
    multiple = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    shapes[multiple] = shapely.line_merge(shapes[multiple], directed=True)
    broken = (shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING) | shapely.is_empty(
        shapes
    )
    require(
        not broken.any(),
        f"{path}, row {broken.argmax() + 1} is not one unbroken line. Split or delete it.",
    )
    table = from_frame(frame.assign(geometry=shapely.to_wkt(shapes, 7)), str(path))
    points = np.concatenate(
        [shapely.get_coordinates(shapely.get_point(shapes, i)) for i in (0, -1)]
    )
    first = table.find([options.from_column] if options.from_column else columns.FROM)
    last = table.find([options.to_column] if options.to_column else columns.TO)
    if first and last:
        ids = pd.concat([table.text(first), table.text(last)]).to_numpy()
        points = _orient(ids, points)
    else:
        # Ends closer than about a centimetre are one node.
        digits = 7 if could_be_degrees(points) else 2
        ids = (pd.MultiIndex.from_arrays(points.round(digits).T).factorize()[0] + 1).astype(str)
        starts, stops = ids.reshape(2, -1)
        table = replace(table, cells=table.cells.assign(from_node_id=starts, to_node_id=stops))
    nodes = pd.DataFrame({"node_id": ids, "x": points[:, 0], "y": points[:, 1]})
    nodes = nodes.dropna().drop_duplicates("node_id")
    return replace(table, crs=crs), from_frame(nodes, str(path))


def _orient(ids: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give each node the point that most of its lines touch; lines may be drawn backwards."""
    other = np.roll(points, len(points) // 2, axis=0)
    votes = pd.DataFrame(np.concatenate([points, other]), columns=["x", "y"])
    votes = votes.assign(id=np.tile(ids, 2), vote=np.repeat([1.01, 1.0], len(ids)))
    tally = votes.groupby(["id", "x", "y"], as_index=False)["vote"].sum().sort_values("vote")
    best = tally.drop_duplicates("id", keep="last").set_index("id")
    return best.reindex(ids)[["x", "y"]].to_numpy()


def _read_layer(path: Path, kind: str) -> tuple[pd.DataFrame, np.ndarray, str | None]:
    check_file(path)
    try:
        import pyogrio
        import shapely
    except ImportError:
        raise InputError(
            f"reading {path} needs the geo extra. In confload's folder run: pip install '.[geo]'"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on style.
            layers = pyogrio.list_layers(path)
            names = [name for name, held in layers if held and (kind in held or held == "Unknown")]
            require(
                len(names) == 1,
                f"{path} has {len(names)} {kind} layers. Export the one to use alone.",
            )
            check_size(pyogrio.read_info(path, names[0])["features"], str(path))
            meta, arrow = pyogrio.read_arrow(path, names[0])
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, OSError) as error:
        raise InputError(f"{path} is not a whole map layer. Export it again.") from error
    geometry = meta["geometry_name"] or "wkb_geometry"
    shapes = shapely.from_wkb(arrow[geometry].to_numpy(zero_copy_only=False))
    return arrow.drop_columns(geometry).to_pandas(types_mapper=pd.ArrowDtype), shapes, meta["crs"]
