"""DataFrames and GeoDataFrames as tables."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from confload.doubts import state
from confload.errors import require
from confload.formats.table import Table
from confload.network import check_size
from confload.shapes import straightened


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """Wrap a DataFrame. Rows are numbered from 1, and named index levels become columns."""
    check_size(len(frame), name)
    shaped = getattr(frame, "active_geometry_name", None)
    crs = frame.crs.to_string() if shaped and frame.crs else None
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = pd.DataFrame(frame.reset_index(levels) if levels else frame)
    if shaped:
        frame = frame.drop(columns=shaped).assign(geometry=to_wkt(frame[shaped].to_numpy()))
    frame = frame.set_axis(column_names(map(str, frame.columns), name), axis=1)
    index = pd.RangeIndex(1, len(frame) + 1)
    text = pd.DataFrame({column: _text(values) for column, values in frame.items()}, index)
    typed = frozenset(c for c in frame if pd.api.types.is_numeric_dtype(frame[c].infer_objects()))
    return replace(without_blank_rows(Table(name, text, typed=typed)), crs=crs)


def _text(values: pd.Series) -> Any:
    values = values.map(cell_text) if values.dtype == object else values
    return values.astype("str").fillna("").str.strip().array


def cell_text(value: Any) -> str:
    if isinstance(value, list | tuple | set | np.ndarray):
        return str(list(value.tolist() if isinstance(value, np.ndarray) else value))
    return "" if value is None or pd.isna(value) is True else str(value)


def to_wkt(shapes: np.ndarray) -> Any:
    return pd.array(shapely.to_wkt(shapes, 7, output_dimension=2), dtype="str")


def wkb_to_wkt(blobs: Any) -> Any:
    """Convert an Arrow column of WKB. What is not a whole shape becomes an empty cell."""
    blobs = blobs.to_numpy(zero_copy_only=False)
    curved = np.array([_may_curve(blob) for blob in blobs], bool)
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkb(np.where(curved, np.array(None), blobs), on_invalid="ignore")
    if curved.any():
        shapes[curved] = straightened(pd.Series([blob.hex() for blob in blobs[curved]]))
        state(f"{curved.sum():,} curves or collections of shapes are read as plain lines.")
    return to_wkt(shapes)


def _may_curve(blob: bytes | None) -> bool:
    """WKB's types from 7 up are collections and curves. Thousands and high bits mean Z or M."""
    if not blob:
        return False
    return (int.from_bytes(blob[1:5], "little" if blob[0] else "big") & 0xFFFF) % 1000 >= 7


def column_names(header: Iterable[str], name: str) -> list[str]:
    names = [cell.strip() or f"column {i}" for i, cell in enumerate(header, 1)]
    twice = [column for column, times in Counter(names).items() if times > 1]
    require(not twice, f"{name} has two columns called {', '.join(twice)}. Rename one of them.")
    return names


def without_blank_rows(table: Table) -> Table:
    filled = (table.cells != "").any(axis=1).to_numpy()
    require(filled.any(), f"{table.name} has no rows of data. Export it again.")
    return table if filled.all() else table.rows(filled)
