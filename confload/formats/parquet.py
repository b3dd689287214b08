"""Parquet and GeoParquet."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.parquet
import shapely

from confload.coordinates import LONLAT
from confload.errors import InputError
from confload.formats.bundle import Bundle, Request
from confload.formats.frames import from_frame, to_wkt, wkb_to_wkt
from confload.network import check_size

# GeoParquet 1.1's encodings after GeoArrow: lists, nested this deep, of points with an x and a y.
_NATIVE = {
    "point": 0,
    "linestring": 1,
    "multipoint": 1,
    "polygon": 2,
    "multilinestring": 2,
    "multipolygon": 3,
}


def read(path: Path, request: Request) -> Bundle:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            check_size(file.metadata.num_rows, str(path))
            binary = [f.name for f in file.schema_arrow if _is_binary(f.type)]
            shaped, encoding, crs = _geometry(file.schema_arrow.metadata or {})
            skipped = [*binary, *([shaped] if encoding in _NATIVE else [])]
            others = [name for name in file.schema_arrow.names if name not in skipped]
            content = file.read(others)
            content.validate(full=True)
            # Arrow types, because NumPy would turn long ids with gaps into rounded floats.
            frame = content.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
            if encoding in _NATIVE:
                frame["geometry"] = to_wkt(_native_shapes(file.read([shaped])[shaped], encoding))
            elif shaped in binary:
                frame["geometry"] = wkb_to_wkt(file.read([shaped])[shaped])
    except InputError:
        raise
    except (
        pyarrow.ArrowException,
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(f"{path} is not a whole Parquet file. Export it again.") from error
    return Bundle(replace(from_frame(frame, str(path)), crs=crs))


def _native_shapes(column: pyarrow.ChunkedArray, encoding: str) -> np.ndarray:
    values = column.combine_chunks()
    values = getattr(values, "storage", values)
    missing, offsets = values.is_null().to_numpy(zero_copy_only=False), list[np.ndarray]()
    for _ in range(_NATIVE[encoding]):
        sizes = pyarrow.compute.list_value_length(values).fill_null(0).to_numpy()
        values = values.flatten()
        if "line" in encoding and pyarrow.types.is_struct(values.type):
            # GEOS refuses a line of one point, so that point is taken twice.
            values = values.take(
                np.repeat(np.arange(len(values)), 1 + np.repeat(sizes == 1, sizes))
            )
            sizes = sizes + (sizes == 1)
        offsets.insert(0, np.append(0, sizes.cumsum()))
    axes = (pyarrow.compute.struct_field(values, axis) for axis in "xy")
    xy = np.column_stack([axis.to_numpy(zero_copy_only=False) for axis in axes])
    with np.errstate(all="ignore"):
        shapes = shapely.from_ragged_array(
            shapely.GeometryType[encoding.upper()], xy, offsets or None
        )
    return np.where(missing, np.array(None), shapes)


def _is_binary(kind: pyarrow.DataType) -> bool:
    return "binary" in str(getattr(kind, "storage_type", kind))


def _geometry(metadata: dict[bytes, bytes]) -> tuple[str, str, str | None]:
    """Return the column of shapes, their encoding and their coordinate system."""
    if b"geo" not in metadata:
        return "geometry", "wkb", None
    geo = json.loads(metadata[b"geo"])
    column = dict(geo["columns"][geo["primary_column"]])
    crs = column.get("crs", LONLAT)
    if isinstance(crs, dict):
        crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return geo["primary_column"], column.get("encoding", "wkb").lower(), crs and str(crs)
