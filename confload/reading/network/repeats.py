"""Tell parallel links from rows that repeat one link for several periods."""

import logging

import numpy as np
import pandas as pd

from confload.errors import InputError
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns

log = logging.getLogger(__name__)


def link_of_rows(table: Table, options: ReadOptions) -> np.ndarray:
    """Number the links from 0, in order of appearance, and return each row's."""
    ids, shaped = columns.id_column(table, options), table.find(columns.GEOMETRY)
    same_id = pd.factorize(table.ids(ids))[0] if ids else np.arange(len(table))
    ids_repeat = same_id.max() + 1 < len(table)
    telling = [name for name in (options.period, options.direction) if name and table.find([name])]
    if options.counts is None and options.select and not options.period:
        telling += columns.period_columns(table)
    if "format" in table.origin and not ids_repeat:
        return same_id
    keys = list(columns.end_columns(table, options)) if _has_pair(table, shaped, options) else []
    place = _same(table, [*keys, *([shaped] if shaped else [])])
    if telling and ids_repeat:
        moved = pd.Series(place).groupby(same_id).transform("first") != place
        table.refuse(moved, str(ids), "as in an earlier row with other ends. Make ids unique.")
        return same_id
    if telling:
        # Rows of one place and one period are parallel links, and pair up in order.
        turn = pd.Series(place).groupby([place, _same(table, table.matching(telling))]).cumcount()
        parallel = ids is not None or not table.matching(columns.LANE)
        return pd.factorize(place * len(table) + turn.to_numpy() * parallel)[0]
    _check_repeats(table, same_id if ids_repeat else place, ids, ids_repeat)
    return np.arange(len(table))


def _has_pair(table: Table, shaped: str | None, options: ReadOptions) -> bool:
    return not shaped or columns.has_ends(table, options)


def _same(table: Table, names: list[str]) -> np.ndarray:
    keys = pd.DataFrame({name: table.text(name) for name in names})
    return keys.groupby(names, sort=False, dropna=False).ngroup().to_numpy()


def _check_repeats(table: Table, key: np.ndarray, ids: str | None, ids_repeat: bool) -> None:
    repeated = np.bincount(key)[key] > 1
    if not repeated.any():
        return
    again = pd.Series(key).duplicated().to_numpy()
    for column in [*columns.period_columns(table), *table.matching(columns.LANE)]:
        values = table.text(column)[repeated]
        differs = values.groupby(key[repeated]).transform("nunique") > 1
        if differs.mean() > 0.5 and (ids_repeat or repeated.mean() > (0.5 if ids else 0.1)):
            raise InputError(
                f"{table.where(int(again.argmax()))} repeats a link for another {column}. Choose "
                f"one with --period {column} --select {values.dropna().iloc[-1]}, or combine them "
                "with --select sum or mean."
            )
    if ids_repeat:
        table.refuse(
            again,
            str(ids),
            "as in an earlier row. Make ids unique or, if the rows are periods or directions, name "
            "their column with --period or --direction.",
        )
    # A few parallel links with ids of their own are ordinary.
    level = logging.INFO if ids and repeated.mean() < 0.2 else logging.WARNING
    log.log(
        level,
        "%s rows, such as %s, join the same nodes as an earlier one, and are taken as parallel "
        "links. If they are years, periods or lanes, name that column with --period.",
        *(f"{again.sum():,}", table.where(int(again.argmax()))),
    )
