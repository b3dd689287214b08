"""Parquet and GeoParquet."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.parquet

from confload.coordinates import LONLAT
from confload.errors import InputError
from confload.formats.bundle import Bundle, Request
from confload.formats.frames import from_frame, wkb_to_wkt
from confload.network import check_size


def read(path: Path, request: Request) -> Bundle:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            check_size(file.metadata.num_rows, str(path))
            binary = [f.name for f in file.schema_arrow if _is_binary(f.type)]
            shaped, crs = _geometry(file.schema_arrow.metadata or {})
            others = [name for name in file.schema_arrow.names if name not in binary]
            content = file.read(others)
            content.validate(full=True)
            # Arrow types, because NumPy would turn long ids with gaps into rounded floats.
            frame = content.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
            if shaped in binary:
                frame["geometry"] = wkb_to_wkt(file.read([shaped])[shaped])
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a whole Parquet file. Export it again.") from error
    return Bundle(replace(from_frame(frame, str(path)), crs=crs))


def _is_binary(kind: pyarrow.DataType) -> bool:
    return "binary" in str(getattr(kind, "storage_type", kind))


def _geometry(metadata: dict[bytes, bytes]) -> tuple[str, str | None]:
    """Return the column of shapes and their coordinate system."""
    if b"geo" not in metadata:
        return "geometry", None
    geo = json.loads(metadata[b"geo"])
    crs = dict(geo["columns"][geo["primary_column"]]).get("crs", LONLAT)
    if isinstance(crs, dict):
        crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return geo["primary_column"], crs
