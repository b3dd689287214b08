"""The user's columns, as numbers."""

import numpy as np
import pandas as pd

from confload.features.table import Columns, Features, compress
from confload.network import Network

MAX_LEVELS = 24  # Rarer values of a category share the all-zero code.


def encode_attributes(table: pd.DataFrame) -> tuple[Columns, Columns]:
    """Return the numbers, compressed and with gaps filled, and flags for gaps and categories."""
    numeric = {str(name): column for name, column in table.select_dtypes("number").items()}
    if {"length", "time"} <= set(numeric):
        numeric["length / time"] = numeric["length"] / numeric["time"].replace(0, np.nan)
    numbers, flags = {}, {}
    for name, column in numeric.items():
        values, gap = compress(column.to_numpy(float)), column.isna().to_numpy()
        if not gap.all():
            numbers[f"attribute {name}"] = np.where(gap, np.nanmean(values), values)
            flags[f"attribute {name} is missing"] = gap
    for name, column in table.select_dtypes(exclude="number").items():
        for level in column.value_counts().index[:MAX_LEVELS]:
            flags[f"attribute {name} = {level}"] = (column == level).to_numpy()
    return numbers, flags


def varying_attributes(network: Network) -> Features:
    """Return the encoded attributes, but for those that never vary."""
    numbers, flags = encode_attributes(network.attributes)
    columns = {name: x for name, x in (numbers | flags).items() if (x != x[0]).any()}
    return Features.of(columns, len(network.links))


def positive_numbers(network: Network, name: str) -> pd.Series:
    """Return an attribute where it is a number above 0, and NaN elsewhere."""
    values = network.attributes.get(name)
    if values is None or not pd.api.types.is_numeric_dtype(values):
        return pd.Series(np.nan, network.links.index)
    return values.where(values > 0).astype(float)
