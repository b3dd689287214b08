"""Read the direction of travel that a count was taken in."""

import re

import numpy as np
import pandas as pd

from confload.formats.table import Table, plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.network.directions import AGAINST, ALONG

_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_COMPASS = {point: 22.5 * i for i, point in enumerate(_POINTS.split())}
_WORDS = {"north": "n", "south": "s", "east": "e", "west": "w", "nord": "n", "süd": "s"}
_WORDS |= {"sud": "s", "ouest": "w", "ost": "e", "est": "e"}
_SIDES = {"ab": ALONG, "forward": ALONG, "ba": AGAINST, "backward": AGAINST}
_TOGETHER = re.compile(
    r"b|c|t|all|both(ways|directions)?|combined|total|(two|2)way|bidirectional|ns|sn|ew|we"
)


def _point(cell: str) -> str:
    """Reduce the ways of writing a direction to one.

    >>> [_point(cell) for cell in ("Northbound", "N/B", "south-west", "EB+WB")]
    ['n', 'n', 'sw', 'ew']
    """
    word = re.sub("|".join(_WORDS), lambda found: _WORDS[found[0]], plain(cell))
    return re.sub(r"(?<=[nsew])(?:bound|bnd|wards?|b)(?=[nsew]|$)", "", word)


def direction_column(table: Table, options: ReadOptions) -> str | None:
    """Return the column that is named, has a usual name, or holds nothing but directions."""
    if options.direction:
        return table.need([options.direction], "Correct --direction.")
    worded = [column for column in table.cells if _holds_directions(table.cells[column])]
    usual = table.matching(columns.DIRECTION)
    hinted = [column for column in worded if re.search("dir|bound|richtung|sens", plain(column))]
    likely = [column for column in usual if column in worded] or hinted or usual
    return next(iter(likely or (worded if len(worded) == 1 else [])), None)


def _holds_directions(cells: pd.Series) -> bool:
    points = {_point(cell) for cell in cells.head(2000).unique()[:50]} - {""}
    compass = points & set(_COMPASS)
    return len(compass) > 1 and all(_TOGETHER.fullmatch(point) for point in points - compass)


def read_headings(
    table: Table, column: str | None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Return what each count says about its direction.

    ``heading`` is in degrees, and ``exact`` if it is a bearing and not a road's signed direction.
    ``side`` is along or against a row's drawing, ``together`` is both directions at once, and
    ``unclear`` is any other text.
    """
    blank = {"heading": np.nan, "exact": False, "side": 0, "together": False, "unclear": False}
    frame = pd.DataFrame(blank, range(len(table)))
    if column is None:
        return frame
    cells = table.text(column).fillna("").str.replace(r"\s*(°|deg\w*)$", "", regex=True)
    table = table.with_column(column, cells)
    filled, text = table.is_filled(column), table.is_text(column)
    points = cells.map({cell: _point(cell) for cell in cells[text].unique()}).astype("str")
    numbers = table.with_column(column, cells.mask(text, "")).numbers(column)
    # Small numbers are some agency's codes, and their meanings differ.
    exact = (numbers >= 0) & (numbers <= 360) & ((numbers > 16).any() or "bear" in plain(column))
    frame["heading"] = np.where(exact, numbers, points.map(_COMPASS).astype(float))
    frame["exact"], frame["side"] = exact, points.map(_SIDES).astype(float).fillna(0).astype(int)
    frame["together"] = points.str.fullmatch(_TOGETHER.pattern)
    frame["unclear"] = filled & frame["heading"].isna() & (frame["side"] == 0) & ~frame["together"]
    return frame
