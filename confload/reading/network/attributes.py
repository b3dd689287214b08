"""Choose the columns that become features, and keep out those that would leak the load."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from confload.errors import require
from confload.formats.table import Table
from confload.reading import columns
from confload.reading.network.tags import plain_values

log = logging.getLogger(__name__)


def read_attributes(
    table: Table, load: np.ndarray, requested: Sequence[str], taken: Sequence[str | None]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the usual road attributes and the ``requested`` ones, and their columns' names.

    Columns in ``taken`` have another role, such as the load, and are never features.
    """
    asked = [table.need([name], "Correct --features.") for name in requested]
    usual = {table.find(names): role for role, names in columns.ATTRIBUTES.items()}
    attributes, used = {}, []
    for column in dict.fromkeys([*usual, *asked]):
        if column is None or (column in taken and column not in asked):
            continue
        role = usual.get(column, column)
        values = _values(table, column, role, column in asked)
        leak = "is the load or a link's own id" if column in taken else _leak(values, load)
        if leak:
            require(
                column not in asked,
                f"{table.name}: {column} {leak}, so it cannot be a feature. Take it out of "
                "--features.",
            )
            log.warning("%s %s, so it is not used as a feature.", column, leak)
        elif values.notna().any():
            attributes[role if role not in attributes else f"{column} (2)"] = values
            used.append(column)
    return pd.DataFrame(attributes), used


def _values(table: Table, column: str, role: str, asked: bool) -> pd.Series:
    text = table.is_text(column)
    if text.any() and role in columns.ATTRIBUTES:
        table = plain_values(table, column, role)
        text = table.is_text(column)
    if role == "road_class" or text.sum() > table.is_filled(column).sum() / 2:
        return table.text(column).str.lower()
    # A stray word is an error in a column that was asked for, and a gap in one that was not.
    if text.any() and not asked:
        log.warning(
            "%s: %s is not a number. That cell and %d more like it are taken as empty.",
            table.where(int(text.argmax())),
            column,
            text.sum() - 1,
        )
        table = table.with_column(column, table.cells[column].mask(text.to_numpy(), ""))
    return pd.Series(table.numbers(column))


def _leak(values: pd.Series, load: np.ndarray) -> str | None:
    counted, filled = ~np.isnan(load), values.notna().to_numpy()
    if not counted.any():
        return None
    if filled.any() and not counted.all() and not filled[~counted].any():
        return "is filled only on counted links"
    if pd.api.types.is_numeric_dtype(values):
        # A two-way total is twice the load of each direction.
        same, double = (values[counted] == times * load[counted] for times in (1, 2))
        if same.all() or ((same | double).all() and values[counted].nunique() > 10):
            return "is a copy of the load"
    return None
