"""Find the header among rows of text, and make a table of the rows below it."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from confload.errors import InputError, require
from confload.formats.bundle import Request
from confload.formats.frames import column_names, without_blank_rows
from confload.formats.table import Table, plain
from confload.network import check_size

Row = tuple[int, list[str]]  # Its number in the file, and its cells.
HEAD = 50  # Rows searched for the header.
_YEARS = range(1900, 2101)


class Header(NamedTuple):
    """The column names, where the rows of data begin, and whether the names are made up."""

    names: list[str]
    body: int
    made_up: bool = False


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,\s]*\d(?:[eE][-+]?\d+)?\s*", cell[:100]))


def _labels_periods(row: list[str]) -> bool:
    """Whether its numbers are a run of years or a day's hours, which head a wide table."""
    cells = [cell.strip().removesuffix(".0") for cell in row if _is_number(cell)]
    if not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    years = len(numbers) > 2 and numbers[0] in _YEARS and numbers[-1] in _YEARS
    hours = len(numbers) == 24 and numbers[0] in (0, 1)
    return (years or hours) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def best_header(rows: list[Row], known: frozenset[str]) -> tuple[tuple[int, int], int]:
    """Return how good the best candidate for a header is, and its position."""
    merits = []
    for (_, row), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        names = {plain(cell) for cell in row} - {""}
        # Beyond two, more familiar names prove nothing, and the earliest such row wins.
        numeric = any(map(_is_number, row))
        telling = {name for name in names & known if not (numeric and len(name) == 1)}
        familiar = min(sum(not name.isdigit() for name in telling), 2)
        filled = sum(bool(cell.strip()) for cell in row)
        if filled > 1 and not (row[0].strip() or numeric) and below and _is_number(below[0]):
            filled += 1  # pandas and R leave the name of their row numbers empty.
        merits.append((familiar, filled if familiar < 2 else 0))
    return (max(merits), merits.index(max(merits))) if merits else ((0, 0), 0)


def find_header(head: list[Row], name: str, request: Request) -> Header:
    require(head, f"{name} has no rows of data. Export it again.")
    (familiar, _), at = best_header(head, request.known)
    if request.no_header and familiar < 2:
        data = [i for i, (_, row) in enumerate(head) if row and not row[0].startswith(("#", "%"))]
        require(data, f"{name} has no rows of data. Export it again.")
        width = Counter(len(head[i][1]) for i in data).most_common(1)[0][0]
        titles = (i for i in data if len(head[i][1]) == width or any(map(_is_number, head[i][1])))
        return Header([str(i + 1) for i in range(width)], next(titles), made_up=True)
    number, names = head[at]
    words = [plain(cell) for cell in names if not _is_number(cell)]
    all_named = words and {plain(cell) for cell in names} <= request.known
    require(
        familiar or all_named or _labels_periods(names) or not any(map(_is_number, names)),
        f"{name} seems to have no header: row {number} is {', '.join(names)[:80]}. Add a row of "
        "column names, or use --no-header.",
    )
    return Header(names, at + 1)


def from_rows(header: Header, rows: Iterable[Row], name: str, ragged: bool) -> Table:
    """Make a table. Unless ``ragged``, a row with more cells than names is an error."""
    width = len(header.names)
    named = max((i for i, cell in enumerate(header.names, 1) if cell.strip()), default=0)
    numbers, body, short = [], [], []
    for number, row in rows:
        if not "".join(row).strip() or (row == header.names and not header.made_up):
            continue
        if len(row) > named and not ragged and "".join(row[named:]).strip():
            raise InputError(
                f"{name}, row {number} has {len(row)} cells and the header has {named}. Put quotes "
                "around values that contain the separator."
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
    return from_cells(header, pd.DataFrame(body, numbers, range(width), dtype="str"), name)


def from_cells(header: Header, cells: pd.DataFrame, name: str) -> Table:
    check_size(len(cells), name)
    names = column_names(header.names, name)
    trimmed = {column: cells.iloc[:, i].str.strip() for i, column in enumerate(names)}
    return without_blank_rows(Table(name, pd.DataFrame(trimmed), headless=header.made_up))
