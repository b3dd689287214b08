"""Tell what a checkpoint's Parquet tables would ask for, without unpacking them."""

import math
from collections.abc import Sequence

import pyarrow
from pyarrow import compute, parquet, types
from torch import Tensor

# What they may unpack to. Ordinary ones take under 50 bytes for each one stored.
_TABLE_BYTES, _TABLE_BYTES_PER_BYTE = 500_000_000, 300
_CELL_BYTES = 8
_HEADER_TYPES = ("object", "str", "int64")
_ZONE_FROM_FILE = "dateutil/"  # pandas takes the rest of such a time zone for a path.


def count_rows(table: Tensor) -> int:
    return parquet.read_metadata(_reader(table)).num_rows


def has_plain_types(table: Tensor) -> bool:
    """Whether its notes to pandas, which are obeyed, ask for no index, huge type or other file."""
    notes = parquet.read_schema(_reader(table)).pandas_metadata
    if notes is None:
        return True
    headers = [level["numpy_type"] for level in notes.get("column_indexes", [])]
    return (
        not notes["index_columns"]
        and len(headers) <= 1
        and all(kind in _HEADER_TYPES for kind in headers)
        and _ZONE_FROM_FILE not in str([column["numpy_type"] for column in notes["columns"]])
    )


def fit_in_memory(tables: Sequence[Tensor]) -> bool:
    """Whether they unpack to no more than their stored size accounts for."""
    room: float = _TABLE_BYTES + _TABLE_BYTES_PER_BYTE * sum(table.nbytes for table in tables)
    for table in tables:
        room -= _unpacked_size(table, room)
        if room < 0:
            return False
    return True


def _reader(table: Tensor) -> pyarrow.BufferReader:
    return pyarrow.BufferReader(table.contiguous().numpy())


def _unpacked_size(table: Tensor, room: float) -> float:
    """Return the bytes that a table takes in memory, without taking more than ``room`` to tell."""
    metadata = parquet.read_metadata(_reader(table))
    schema = metadata.schema.to_arrow_schema()
    kinds = [getattr(field.type, "value_type", field.type) for field in schema]
    if any(types.is_nested(f.type) or types.is_fixed_size_binary(f.type) for f in schema):
        return math.inf
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(abs(group.num_rows) for group in groups))
    pages = [group.column(i) for group in groups for i in range(group.num_columns)]
    size = _CELL_BYTES * rows * len(schema) + sum(abs(p.total_uncompressed_size) for p in pages)
    if size > room:
        return size
    # A long text is stored once, however many rows repeat it.
    text = [f.name for f, kind in zip(schema, kinds, strict=True) if not types.is_primitive(kind)]
    file = parquet.ParquetFile(_reader(table), read_dictionary=text)
    for name in text:
        size += sum(map(_text_size, file.read([name]).column(0).chunks))
    return size


def _text_size(cells: pyarrow.Array) -> int:
    if not types.is_dictionary(cells.type):
        return cells.nbytes
    return compute.sum(compute.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
