"""Excel workbooks, in the present format and in that of 1997 to 2003."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl
import xlrd

from confload.errors import InputError, require
from confload.formats import delimited
from confload.formats.archives import DAMAGE, check_zip
from confload.formats.bundle import Bundle, Request
from confload.formats.choosing import named_layer, record_layer
from confload.formats.frames import cell_text
from confload.formats.rows import HEAD, Row, best_header, find_header, from_rows
from confload.formats.table import UNCALCULATED

Sheet = list[list[Any]]
_ZIP, _OLE = b"PK", b"\xd0\xcf"  # How the two formats begin.


def read(path: Path, request: Request) -> Bundle:
    """Read the sheet that the user named, or the first visible one that has the best header."""
    with path.open("rb") as file:
        start = file.read(512)
    old = path.suffix.lower() == ".xls" and not start.startswith(_ZIP)
    if old and not start.startswith(_OLE) and b"<" not in start and b"\0\0" not in start:
        return delimited.read(path, request)  # Many programs call their text exports .xls.
    try:
        sheets = _old_sheets(path) if old else _sheets(path, calculated=False)
        require(sheets, f"{path} has no visible sheet. Unhide the one to use.")
        title = _title(path, sheets, request)
        values = _calculated(path, title, sheets[title])
    except InputError:
        raise
    except (*DAMAGE, LookupError, SyntaxError, ValueError, TypeError) as error:
        raise _damaged(path) from error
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


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not a whole Excel workbook. Save it again, as .xlsx or CSV.")


def _title(path: Path, sheets: dict[str, Sheet], request: Request) -> str:
    if request.layer is not None:
        return named_layer(path, list(sheets), request)
    title = max(sheets, key=lambda t: best_header(_rows(sheets[t][:HEAD]), request.known)[0])
    record_layer(path, title, len(sheets), request.role)
    return title


def _old_sheets(path: Path) -> dict[str, Sheet]:
    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if whole else cell.value

    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(), logfile=io.StringIO(), ragged_rows=True
        )
        visible = (sheet for sheet in book.sheets() if sheet.visibility == 0)
        return {sheet.name: [list(map(value, row)) for row in sheet] for sheet in visible}
    except Exception as error:  # xlrd has no one kind of error for a damaged file.
        raise _damaged(path) from error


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

    check_zip(path)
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
