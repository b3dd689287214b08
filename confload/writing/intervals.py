"""Write tables as CSV."""

import codecs
from pathlib import Path

import pandas as pd

from confload.writing.atomic import atomic_path


def guard_text(cells: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run.

    Numbers stay as they are, and so do ids such as SUMO's, which call nothing and must join.

    >>> guard_text(pd.Series(["=SUM(A1)", "-5", "-5+cmd", "-4482#0"])).tolist()
    ["'=SUM(A1)", '-5', "'-5+cmd", '-4482#0']
    """
    formula = cells.str.match(r"\s*[-=+@]|[\t\r]") & ~cells.str.fullmatch(r"-\w[\w#.-]*")
    return cells.mask(formula, "'" + cells)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8. Beyond ASCII it gets a byte-order mark, or Excel would garble its accents."""
    text = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    guarded = table.assign(**{name: guard_text(table[name].astype("str")) for name in text})
    columns = [table.columns.to_series().astype("str"), *(guarded[name] for name in text)]
    plain = all(column.dropna().str.isascii().all() for column in columns)
    with atomic_path(path) as temporary:
        encoding = "utf-8" if plain else "utf-8-sig"
        guarded.to_csv(temporary, index=False, lineterminator="\n", encoding=encoding)


def holds_intervals(path: Path) -> bool:
    return _header(path).startswith(b"link_id,source,target,split,observed,prediction,")


def holds_result(path: Path) -> bool:
    """Whether confload wrote this table, so that it may be replaced."""
    others = (b"class,links,total,lower,upper,", b"rank,link_id,source,target,gain")
    return holds_intervals(path) or _header(path).startswith(others)


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(1000).removeprefix(codecs.BOM_UTF8)
