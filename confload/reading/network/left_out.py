"""Account for the rows of a link table that become no link."""

import numpy as np

from confload.doubts import Basis, choose, state
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.network.directions import side_columns


def leave_out(table: Table, rows: np.ndarray, kind: str, what: str, advice: str = "") -> None:
    """Record that the marked ``rows``, which are ``what``, are left out."""
    if rows.any():
        choose(f"left_out.links.{kind}", str(rows.sum()), Basis.NAME)
        state(f"Left out: {some_rows(table, rows)} {what}.{advice and ' '}{advice}")


def some_rows(table: Table, rows: np.ndarray) -> str:
    """Say how many rows are marked, and name the first."""
    first = f"row {table.cells.index[int(rows.argmax())]}"
    if rows.sum() == 1:
        return f"1 row of {table.name} ({first})"
    return f"{rows.sum():,} rows of {table.name} (such as {first})"


def own_loads(table: Table, options: ReadOptions) -> list[str]:
    """Return the link table's columns that may hold counts."""
    sides = [column for pair in side_columns(table).values() for column in pair]
    return [*table.matching([options.load] if options.load else columns.LOAD), *sides]
