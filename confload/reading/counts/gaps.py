"""Find numbers such as −9999 that stand for "not counted"."""

import numpy as np

from confload.doubts import doubt, pasted
from confload.formats.table import Table, plain

_CODES = [-int(digit * n) for digit in "98" for n in range(1, 9)] + [-1, -9998, -32768]
_VEHICLES = ("volume", "count", "aadt", "aawdt", "adt")  # Loads that cannot be negative.
_RATINGS_END = 20  # Values whose median is below this may be ratings, among which −1 is usual.


def coded_gaps(table: Table, load: str, values: np.ndarray) -> np.ndarray:
    """Mark the codes among the ``values`` of the column ``load``. Signed loads are left alone."""
    coded = np.isin(values, _CODES)
    rest = values[~coded]
    if (rest < 0).any():
        coded &= values < 10 * rest.min()
    elif not any(word in plain(load) for word in _VEHICLES):
        coded &= (values <= -99) | (len(rest) > 0 and np.median(rest) > _RATINGS_END)
    if coded.any():
        codes = [f"{code:.0f}" for code in np.unique(values[coded])]
        options = ("--where", *(f"{load}!={code}" for code in codes))
        doubt(
            "missing-value-code",
            f"{table.name}: {load} has {' or '.join(codes)} on {coded.sum():,} rows, which is "
            "taken as a code for not counted.",
            f"Confirm that with {pasted(*options)}.",
            options,
            coded.sum(),
        )
    _doubt_nines(table, load, values)
    return coded


def _doubt_nines(table: Table, load: str, values: np.ndarray) -> None:
    top = values.max(initial=0)
    rows = int((values == top).sum())
    if top >= 999 and set(f"{top:.0f}") == {"9"} and rows > 2:
        options = ("--where", f"{load}!={top:.0f}")
        doubt(
            "nines",
            f"{table.name}: {load} is {top:.0f} on {rows:,} rows, and each is taken as a count.",
            f"If that is a code for not counted, add {pasted(*options)}.",
            options,
            rows,
        )
