"""CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv

from confload.errors import InputError
from confload.formats.bundle import Bundle, Request
from confload.formats.rows import HEAD, Header, Row, best_header, find_header, from_cells, from_rows
from confload.formats.text import read_text


def read(path: Path, request: Request) -> Bundle:
    text = read_text(path, request.encoding)
    csv.field_size_limit(2**30)  # WKT shapes can be long.
    delimiter = _delimiter(text, request.known)
    rows = _rows(text, delimiter, path)
    head = list(islice(rows, HEAD))
    header = find_header(head, str(path), request)
    body = head[header.body :]
    rows_are_lines = not any("\n" in cell for _, row in head for cell in row)
    regular = body and rows_are_lines
    cells = _regular_cells(text, delimiter, header, body[0][0]) if regular else None
    if cells is None:
        table = from_rows(header, chain(body, rows), str(path), ragged=False)
    else:
        table = from_cells(header, cells, str(path))
    return Bundle(replace(table, usual_decimal="." if delimiter in ", " else None))


def _delimiter(text: str, known: frozenset[str]) -> str:
    if stated := re.match(r'"?sep=([^"\w\n])"?\n', text, re.IGNORECASE):
        return stated[1]
    lines = text[:100_000].split("\n")[:HEAD]

    def fit(delimiter: str) -> tuple[int, bool, int]:
        rows = [(0, next(csv.reader([line], delimiter=delimiter), [])) for line in lines]
        familiar, filled = best_header(rows, known)[0]
        # The commas of a shape make more cells than tabs do, but unevenly many. The last line may
        # have been cut.
        widths = {len(row) for _, row in rows[:-1] if row}
        return familiar, len(widths) == 1 and widths != {1}, filled

    best = max(",;\t|", key=fit)
    return best if any(best in line for line in lines if not line.startswith(("#", "%"))) else " "


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """Number the rows as a spreadsheet does, in which a cell may hold several lines."""
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start, width = 1, 0
    for number, row in enumerate(reader, 1):
        # An unclosed quote swallows the following lines into one cell.
        if reader.line_num > start and any(
            cell.count(delimiter) >= max(width - 1, 2) for cell in row if "\n" in cell
        ):
            raise InputError(f"{path}, row {number}: a quote is never closed. Correct it.")
        yield number, row
        start, width = reader.line_num + 1, max(width, len(row))


def _regular_cells(text: str, delimiter: str, header: Header, first: int) -> pd.DataFrame | None:
    """Read from line ``first`` on with Arrow, if each line is one whole row; otherwise None."""
    plain_names = all(name.strip() for name in header.names)
    if delimiter == " " or not delimiter.isascii() or not plain_names or ' "' in text:
        return None
    names = [str(i) for i in range(len(header.names))]
    try:
        cells = pyarrow.csv.read_csv(
            pyarrow.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=first - 1, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        ).to_pandas()
    except (pyarrow.ArrowInvalid, UnicodeError):
        return None
    last = text.count("\n") + (not text.endswith("\n"))
    repeats_header = not header.made_up and (cells["0"] == header.names[0]).any()
    if len(cells) != last - first + 1 or repeats_header or "\n" in "".join(cells.iloc[-1]):
        return None
    return cells.set_axis(pd.RangeIndex(first, last + 1))
