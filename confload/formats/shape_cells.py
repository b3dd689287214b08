"""Shapes in the cells of a plain table, as open-data portals export them."""

import re

import pandas as pd
import pyarrow

from confload.formats.frames import wkb_to_wkt
from confload.formats.geojson import geometry_to_wkt
from confload.formats.table import Table, plain

_NAME = re.compile(r"geo|shape|wkt|[ck]oord|locat|point|line|posit|lat.*lo?n")
_WKT = r"(?i)(?:SRID=\d+;)?(?:multi)?(?:point|linestring)\s*[zm]*\s*\("
_GEOJSON = r'\{.*"coordinates"'
_HEX_WKB = r"(?i)0[01](?:[0-9a-f]{2}){20,}$"  # As PostGIS exports a shape. A point has 21 bytes.
_ANGLE = r"([-+]?\d{1,3}\.\d{3,})"  # With fewer decimals it would miss its road.
_LAT_LON = rf"^[(\[]?\s*{_ANGLE}\s*[,;]\s*{_ANGLE}\s*[)\]]?$"
_SAMPLE = 20  # Filled cells by which a column is judged.


def shape_columns(table: Table) -> list[str]:
    """Return the columns that are named for shapes and hold them, those of lines first."""
    has_lines = {}
    for column in sorted(c for c in table.cells if _NAME.search(plain(c))):
        cells = table.cells[column]
        sample = as_wkt(cells[cells != ""].head(_SAMPLE))
        if sample.str.match(_WKT).mean() > 0.5:
            has_lines[column] = sample.str.contains("(?i)linestring").any()
    return sorted(has_lines, key=lambda column: not has_lines[column])


def as_wkt(cells: pd.Series) -> pd.Series:
    """Rewrite GeoJSON, hexadecimal WKB, and a latitude with its longitude, as WKT.

    >>> as_wkt(pd.Series(["(45.165, 5.711)", '{"type": "Point", "coordinates": [1, 2]}'])).tolist()
    ['POINT (5.711 45.165)', 'POINT (1 2)']
    """
    cells = cells.str.replace(_LAT_LON, r"POINT (\2 \1)", regex=True)
    coded = cells.str.match(_GEOJSON).to_numpy()
    if coded.any():
        cells[coded] = [geometry_to_wkt(cell) for cell in cells[coded]]
    binary = cells.str.match(_HEX_WKB).to_numpy()
    if binary.any():
        blobs = pyarrow.array([bytes.fromhex(cell) for cell in cells[binary]])
        cells[binary] = wkb_to_wkt(blobs).fillna("").to_numpy()
    return cells
