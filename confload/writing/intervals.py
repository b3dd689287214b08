"""Write a table of intervals as CSV or GeoJSON."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from confload.writing.atomic import atomic_path


def guard_text(cells: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run. Numbers stay as they are.

    >>> guard_text(pd.Series(["=SUM(A1)", "-5", "-5+cmd", "Main St"])).tolist()
    ["'=SUM(A1)", '-5', "'-5+cmd", 'Main St']
    """
    formula = cells.str.match(r"\s*[-=+@]|[\t\r]") & ~cells.str.fullmatch(r"-[0-9]+(?:\.[0-9]+)?")
    return cells.mask(formula, "'" + cells)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    guarded = table.assign(**{name: guard_text(table[name].astype("str")) for name in text})
    with atomic_path(path) as temporary:
        guarded.to_csv(temporary, index=False, lineterminator="\n")


def holds_intervals(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(1000).startswith(b"link_id,source,target,split,observed,prediction,")


def write_geojson(table: pd.DataFrame, lonlat: np.ndarray, starts: np.ndarray, path: Path) -> None:
    """Write a line per row. JSON has no infinity, so an unbounded end is null."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for first in range(0, len(table), 50_000):
            rows = table.iloc[first : first + 50_000].to_json(orient="records", lines=True)
            for i, row in enumerate(rows.rstrip("\n").split("\n"), first):
                line = json.dumps(lonlat[starts[i] : starts[i + 1]].round(7).tolist())
                file.write(
                    f'{"," if i else ""}\n{{"type":"Feature","properties":{row},'
                    f'"geometry":{{"type":"LineString","coordinates":{line}}}}}'
                )
        file.write("\n]}\n")
