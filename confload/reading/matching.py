"""Find the load column, and join a separate table of counts to the links."""

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns


def load_column(table: Table, options: ReadOptions) -> str:
    remedy = "Name the column of counts with --load, or give a table of them with --counts."
    if options.load:
        return table.need([options.load], remedy)
    found = table.matching(columns.LOAD)
    require(len(found) < 2, f"{table.name}: any of {found} may be the load. Name it with --load.")
    return table.need(columns.LOAD, remedy)


def end_columns(table: Table, options: ReadOptions) -> tuple[str, str]:
    remedy = "Name the columns of node ids with --from and --to."
    first = table.need([options.from_column] if options.from_column else columns.FROM, remedy)
    last = table.need([options.to_column] if options.to_column else columns.TO, remedy)
    require(first != last, f"--from and --to are both {first}. Name two different columns.")
    return first, last


def id_column(table: Table, options: ReadOptions) -> str | None:
    if options.id_column:
        return table.need([options.id_column], "Correct --id.")
    return table.find(columns.LINK_ID)


def match_counts(
    counts: Table, links: Table, ends: tuple[str, str], options: ReadOptions
) -> np.ndarray:
    """Return, for each row of ``counts``, the position of its link in ``links``."""
    own_id = id_column(links, options)
    names = [own_id, *columns.LINK_ID] if own_id else []
    pair = [
        counts.find([end, *usual])
        for end, usual in zip(ends, (columns.FROM, columns.TO), strict=True)
    ]
    # A bare "id" beside a node pair is more likely the count's own number than the link's.
    by_id = counts.find([name for name in names if not all(pair) or columns.plain(name) != "id"])
    if own_id and by_id:
        at = pd.Index(links.ids(own_id)).get_indexer(counts.ids(by_id))
        counts.refuse(at < 0, by_id, f"which is no link in {links.name}. Correct or delete it.")
        return at
    first, last = pair
    if not (first and last):
        raise InputError(
            f"{counts.name} cannot be joined to {links.name}. Give both a link_id column, or give "
            "the counts from and to columns."
        )
    have = pd.MultiIndex.from_arrays([links.ids(column) for column in ends])
    want = pd.MultiIndex.from_arrays([counts.ids(column) for column in (first, last)])
    counts.refuse(
        want.isin(have[have.duplicated()]), first, "the start of parallel links. Join by link_id."
    )
    single = np.flatnonzero(~have.duplicated())
    at = have[single].get_indexer(want)
    counts.refuse(
        at < 0,
        first,
        f"but no link in {links.name} runs from there to this row's {last}. "
        "Correct or delete the row.",
    )
    return single[at]


def merge_counts(load: np.ndarray, counts: Table, column: str, at: np.ndarray) -> np.ndarray:
    """Add the counts to ``load``. A link may be counted twice only with the same value."""
    values = counts.numbers(column)
    first = pd.Series(values).groupby(at).transform("first").to_numpy()
    earlier = np.where(np.isnan(load[at]), first, load[at])
    counted = ~np.isnan(values)
    counts.refuse(
        counted & (values != earlier),
        column,
        "but this link already has a different count. Keep one, or average them.",
    )
    merged = load.copy()
    merged[at[counted]] = values[counted]
    return merged
