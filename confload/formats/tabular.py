"""Read CSV, TSV, Excel, Parquet and DataFrames into a :class:`Table`."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet

from confload.errors import InputError, require
from confload.formats.table import Table
from confload.formats.text import check_file, read_text
from confload.network import check_size
from confload.reading.columns import KNOWN, plain

Row = tuple[int, list[str]]
_HEAD = 50  # Rows searched for the header.


def read_table(path: Path, encoding: str | None = None, expected: Sequence[str] = ()) -> Table:
    """Read a table by its file ending. ``expected`` names help to find the header row."""
    known = KNOWN | {plain(name) for name in expected}
    check_file(path)
    match path.suffix.lower():
        case ".parquet" | ".pq":
            return _read_parquet(path)
        case ".xlsx" | ".xlsm":
            return _read_excel(path, known)
        case ".xls" | ".ods":
            raise InputError(f"{path} is in a format that cannot be read. Save it as .xlsx or CSV.")
    return _read_delimited(path, read_text(path, encoding), known)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """Wrap a DataFrame. Rows are numbered from 1, and named index levels become columns."""
    check_size(len(frame), name)
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = pd.DataFrame(frame.reset_index(levels) if levels else frame)
    frame = frame.set_axis(_column_names(map(str, frame.columns), name), axis=1)
    cells = {
        column: values.map(_cell) if values.dtype == object else values
        for column, values in frame.items()
    }
    text = pd.DataFrame({c: v.astype("str").fillna("").str.strip() for c, v in cells.items()})
    typed = frozenset(c for c in frame if pd.api.types.is_numeric_dtype(frame[c].infer_objects()))
    text.index = pd.RangeIndex(1, len(frame) + 1)
    return _without_blank_rows(Table(name, text, typed=typed))


def _cell(value: Any) -> str:
    return "" if value is None or (np.ndim(value) == 0 and pd.isna(value)) else str(value)


def _column_names(header: Iterable[str], name: str) -> list[str]:
    names = [cell.strip() or f"column {i}" for i, cell in enumerate(header, 1)]
    twice = [column for column, times in Counter(names).items() if times > 1]
    require(not twice, f"{name} has two columns called {', '.join(twice)}. Rename one of them.")
    return names


def _without_blank_rows(table: Table) -> Table:
    table = table.rows((table.cells != "").any(axis=1).to_numpy())
    require(len(table), f"{table.name} has no rows of data. Export it again.")
    return table


def _read_parquet(path: Path) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(path)
        check_size(file.metadata.num_rows, str(path))
        # Arrow types, because NumPy would turn long ids with gaps into rounded floats.
        columns = [f.name for f in file.schema_arrow if "binary" not in str(f.type)]
        frame = file.read(columns).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file. Export it again.") from error
    return from_frame(frame, str(path))


def _read_excel(path: Path, known: frozenset[str]) -> Table:
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # About styles and extensions, never about values.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs store a wrong size.
                sheets[sheet.title] = list(sheet.values)
    except (zipfile.BadZipFile, KeyError, SyntaxError, ValueError, OSError) as error:
        raise InputError(f"{path} is not a whole Excel workbook. Save it again.") from error
    rows = {
        title: [(number, [_cell(value) for value in row]) for number, row in enumerate(values, 1)]
        for title, values in sheets.items()
    }
    title = max(rows, key=lambda title: _find_header(rows[title][:_HEAD], known)[0])
    name = f"{path}, sheet {title}" if len(rows) > 1 else str(path)
    table = _from_rows(iter(rows[title]), name, known)
    body = [sheets[title][number - 1] for number in table.cells.index]
    typed = frozenset(
        column
        for i, column in enumerate(table.cells)
        if not any(isinstance(row[i], str) and re.search(r"\d", row[i]) for row in body if row[i:])
    )
    return replace(table, typed=typed)


def _read_delimited(path: Path, text: str, known: frozenset[str]) -> Table:
    csv.field_size_limit(2**30)  # WKT shapes can be long.
    stated = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)

    def fit(delimiter: str) -> tuple[int, int]:
        lines = text[:100_000].split("\n")[:_HEAD]
        rows = [(0, next(csv.reader([line], delimiter=delimiter), [])) for line in lines]
        return _find_header(rows, known)[0]

    delimiter = stated[1] if stated else max(",;\t|", key=fit)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[Row]:
        start, width = 1, 0
        for row in reader:
            # An unclosed quote swallows the following lines into one cell.
            if reader.line_num > start and any(
                cell.count(delimiter) >= max(width - 1, 2) for cell in row if "\n" in cell
            ):
                raise InputError(f"{path}, row {start}: a quote is never closed. Correct it.")
            yield start, row
            start, width = reader.line_num + 1, max(width, len(row))

    table = _from_rows(rows(), str(path), known, ragged=False)
    return replace(table, usual_decimal="." if delimiter == "," else None)


def _find_header(rows: list[Row], known: frozenset[str]) -> tuple[tuple[int, int], int]:
    """Return how good the best candidate for a header is, and its position."""
    merits = []
    for _, row in rows:
        names = {plain(cell) for cell in row} - {""}
        # Beyond two, more familiar names prove nothing, and the earliest such row wins.
        numeric = any(re.fullmatch(r"[-+\d.,\s]*\d\s*", cell) for cell in row)
        familiar = min(len({name for name in names & known if len(name) > 1 or not numeric}), 2)
        merits.append((familiar, len(names) if familiar < 2 else 0))
    return (max(merits), merits.index(max(merits))) if merits else ((0, 0), 0)


def _from_rows(rows: Iterator[Row], name: str, known: frozenset[str], ragged: bool = True) -> Table:
    head = list(islice(rows, _HEAD))
    require(head, f"{name} has no rows of data. Export it again.")
    at = _find_header(head, known)[1]
    header = head[at][1]
    width = len(header)
    named = max((i for i, cell in enumerate(header, 1) if cell.strip()), default=0)
    numbers, body, short = [], [], []
    for number, row in chain(head[at + 1 :], rows):
        if not "".join(row).strip() or row == header:
            continue
        require(
            len(row) <= named or ragged or not "".join(row[named:]).strip(),
            f"{name}, row {number} has {len(row)} cells and the header has {named}. Put quotes "
            "around values that contain the separator.",
        )
        if len(row) < named:
            short.append(number)
        numbers.append(number)
        body.append(row if len(row) == width else (row + [""] * width)[:width])
    # Some programs drop trailing empty cells from every row; one short last row is a cut file.
    if not ragged and short and short == numbers[-1:]:
        raise InputError(
            f"{name}, row {short[0]} has too few cells. If the file was cut short, copy it again; "
            "if the row is a note, delete it."
        )
    check_size(len(body), name)
    cells = pd.DataFrame(body, index=numbers, columns=_column_names(header, name), dtype="str")
    return _without_blank_rows(Table(name, cells.apply(lambda column: column.str.strip())))
