"""Find when each count was made, and for how long."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import Basis, choose
from confload.formats.table import Table, plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.dates import parse, read_dates

_DATE_WORD = re.compile(r"date|datum|fecha|timestamp|^data|^day$|^tag$|^jour$|^dag$")
_YEAR_WORD = re.compile(r"(year|yr|jahr|jaar|ann[eé]e|año|anno)s?$|^(year|ann[eé]e)")
_END = re.compile(r"^end|end$|enddate|fin$|bis$|last(?!count)|to$")
_SAMPLE = 200  # Distinct cells by which a column is judged.
_MOSTLY = 0.8


class Timing(NamedTuple):
    """The columns that say when the counts were made. Any may be missing."""

    date: str | None
    year: str | None
    days: str | None


def holds_dates(table: Table, column: str) -> bool:
    cells = table.text(column).dropna().unique()[:_SAMPLE]
    dated = [any(parse(cell)[:2]) for cell in cells]
    return bool(dated) and float(np.mean(dated)) >= _MOSTLY


def holds_years(table: Table, column: str) -> bool:
    cells = table.text(column).dropna()
    return bool(cells.str.fullmatch(r"(19|20)\d\d([-/]\d\d|[-/]\d{4})?").mean() >= _MOSTLY)


def undeclared_dates(table: Table) -> list[str]:
    """Return the columns whose text looks like dates, unless their names say of what else."""
    sample = table.rows(np.arange(min(len(table), _SAMPLE)))
    possible = [column for column in table.cells if not columns.OTHER_EVENT.search(plain(column))]
    return [c for c in possible if sample.is_text(c).any() and holds_dates(sample, c)]


def find_timing(table: Table, options: ReadOptions) -> Timing:
    def named(word: re.Pattern[str], usual: tuple[str, ...]) -> list[str]:
        worded = [column for column in table.cells if word.search(plain(column))]
        worded = [column for column in worded if not columns.OTHER_EVENT.search(plain(column))]
        worded.sort(key=lambda column: not columns.DAILY_WORD.search(plain(column)))  # ADT_YEAR
        worded.sort(key=lambda column: bool(_END.search(plain(column))))
        return [*table.matching(usual), *worded]

    binned = table.matching([options.time] if options.time else [])
    dates = [c for c in (*binned, *named(_DATE_WORD, columns.DATE)) if holds_dates(table, c)]
    years = [c for c in named(_YEAR_WORD, columns.YEAR) if holds_years(table, c)]
    days = [c for c in table.matching(columns.DAYS) if not table.is_text(c).any()]
    found = {"date": dates, "year": years, "days": days}
    return Timing(*(_role(table, role, found[role], options) for role in Timing._fields))


def _role(table: Table, role: str, candidates: list[str], options: ReadOptions) -> str | None:
    if options.column_for(f"counts.{role}") or not candidates:
        return columns.find_column(table, f"counts.{role}", (), options)
    choose(f"counts.{role}", candidates[0], Basis.NAME)
    return candidates[0]


def read_timing(table: Table, timing: Timing, options: ReadOptions) -> pd.DataFrame:
    """Return each row's ``date``, ``year`` and ``days``, as far as the table has them."""
    found = pd.DataFrame(index=range(len(table)))
    if timing.date:
        dates = read_dates(table, timing.date, options, needed=bool(options.time))
        found = dates[["date", "year"]]
    if timing.year:
        found["year"] = read_dates(table, timing.year, options, needed=False)["year"]
    if timing.days:
        found["days"] = table.numbers(timing.days)
    return found
