"""Write intervals as map layers: GeoJSON in degrees, and a GeoPackage in the input's system."""

import json
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import shapely

from confload.coordinates import PLANAR, parse_crs, to_lonlat
from confload.errors import InputError
from confload.network import Network
from confload.shapes import Shapes, link_shapes, shapes_crs, to_lines
from confload.writing.atomic import atomic_path

log = logging.getLogger(__name__)

_ROWS = 50_000  # Converted at once.


def write_layers(table: pd.DataFrame, network: Network, geojson: Path, geopackage: Path) -> None:
    """Write the layers that the network's coordinates allow, and say why any is missing."""
    shapes = link_shapes(network)
    if shapes is None:
        log.info("There is no %s, because there are no coordinates.", geojson.name)
        return
    crs = shapes_crs(network, shapes)
    try:
        write_geopackage(table, shapes, crs, geopackage)
    except InputError as error:
        log.warning("There is no %s, because %s", geopackage.name, error)
    try:
        lonlat = to_lonlat(shapes[0], crs)
    except InputError as error:
        log.warning("There is no %s, because %s", geojson.name, error)
        return
    write_geojson(table, lonlat, shapes[1], geojson)


def write_geopackage(table: pd.DataFrame, shapes: Shapes, crs: str, path: Path) -> None:
    import pyogrio  # Slow to import.

    (points, starts), rows = shapes, pyarrow.Table.from_pandas(table, preserve_index=False)
    schema = rows.schema.append(pyarrow.field("geom", pyarrow.binary()))

    def batches() -> Iterator[pyarrow.RecordBatch]:
        for first in range(0, len(rows), _ROWS):
            own = starts[first : first + _ROWS + 1]
            lines = shapely.to_wkb(to_lines(points[own[0] : own[-1]], own - own[0]))
            part = rows.slice(first, _ROWS).append_column("geom", pyarrow.array(lines))
            yield from part.to_batches()

    content = pyarrow.RecordBatchReader.from_batches(schema, batches())
    how = {"driver": "GPKG", "geometry_name": "geom", "geometry_type": "LineString"}
    wkt = None if crs == PLANAR else parse_crs(crs).to_wkt()
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the temporary name, or the lack of a system.
        try:
            pyogrio.write_arrow(content, temporary, path.stem, crs=wkt, **how)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(str(error)) from error


def write_geojson(table: pd.DataFrame, lonlat: np.ndarray, starts: np.ndarray, path: Path) -> None:
    """Write a line per row. JSON has no infinity, so an unbounded end is null."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for first in range(0, len(table), _ROWS):
            rows = table.iloc[first : first + _ROWS].to_json(orient="records", lines=True)
            for i, row in enumerate(rows.rstrip("\n").split("\n"), first):
                line = json.dumps(lonlat[starts[i] : starts[i + 1]].round(7).tolist())
                file.write(
                    f'{"," if i else ""}\n{{"type":"Feature","properties":{row},'
                    f'"geometry":{{"type":"LineString","coordinates":{line}}}}}'
                )
        file.write("\n]}\n")
