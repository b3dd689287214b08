"""Excel workbooks."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl

from confload.errors import InputError, require
from confload.formats.archives import DAMAGE, check_zip
from confload.formats.bundle import Bundle, Request
from confload.formats.frames import cell_text
from confload.formats.rows import HEAD, Row, best_header, find_header, from_rows
from confload.formats.table import UNCALCULATED

Sheet = list[list[Any]]


def read(path: Path, request: Request) -> Bundle:
    """Read the first visible sheet that has the best header."""
    try:
        check_zip(path)
        sheets = _sheets(path, calculated=False)
        require(sheets, f"{path} has no visible sheet. Unhide the one to use.")
        title = max(sheets, key=lambda t: best_header(_rows(sheets[t][:HEAD]), request.known)[0])
        values = _calculated(path, title, sheets[title])
    except InputError:
        raise
    except (*DAMAGE, LookupError, SyntaxError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a whole Excel workbook. Save it again.") from error
    name = f"{path}, sheet {title}" if len(sheets) > 1 else str(path)
    rows = _rows(values)
    header = find_header(rows[:HEAD], name, request)
    table = from_rows(header, rows[header.body :], name, ragged=True)
    body = [values[number - 1] for number in table.cells.index]
    typed = frozenset(
        column
        for i, column in enumerate(table.cells)
        if not any(isinstance(row[i], str) and re.search(r"\d", row[i]) for row in body if row[i:])
    )
    blank = frozenset(c for c in table.cells if (table.cells[c] == UNCALCULATED).any())
    return Bundle(replace(table, typed=typed, uncalculated=blank))


def _rows(sheet: Sheet) -> list[Row]:
    return [(number, list(map(cell_text, row))) for number, row in enumerate(sheet, 1)]


class _Formula(str):
    """A cell that holds a formula, as opposed to text that looks like one."""


def _sheets(path: Path, calculated: bool) -> dict[str, Sheet]:
    def value(cell: Any) -> Any:
        if cell.data_type == "f":
            return _Formula(UNCALCULATED)
        # A formula that gave empty text has a value; one that was never calculated has none.
        return "" if cell.value is None and cell.data_type in ("s", "str") else cell.value

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # About styles and extensions, never about values.
        book = openpyxl.load_workbook(file, read_only=True, data_only=calculated)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs store a wrong size.
                sheets[sheet.title] = [list(map(value, row)) for row in sheet.iter_rows()]
    return sheets


def _calculated(path: Path, title: str, sheet: Sheet) -> Sheet:
    """Replace each formula by its stored value, if it has one."""
    places = [
        (r, c) for r, row in enumerate(sheet) for c, v in enumerate(row) if type(v) is _Formula
    ]
    stored = _sheets(path, calculated=True)[title] if places else []
    # Some programs that cannot calculate store 0 for every formula.
    if any(stored[r][c] not in (0, None) for r, c in places):
        for r, c in places:
            sheet[r][c] = UNCALCULATED if stored[r][c] is None else stored[r][c]
    return sheet
