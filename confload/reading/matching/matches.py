"""The form in which every way of matching answers: a row per count and link, or per failure.

Its columns are ``count``, ``link`` (−1 for none), ``distance``, and the ``code``, outcome
(``status``) and sentence (``note``) of a :class:`~confload.doubts.Status`.
"""

from typing import Any

import numpy as np
import pandas as pd

from confload.doubts import Status
from confload.reading.matching.statuses import ON_LINK

LINK, CODE = "(link)", "(status)"  # Columns in which a table of junctions carries its matches.
BY_NAME = "by_name"  # A further column of matches by position: whether road names were compared.
_COLUMNS = {
    "count": int,
    "link": int,
    "code": "str",
    "status": "str",
    "note": "str",
    "distance": float,
}


def matched(count: Any, link: Any, distance: Any = np.nan) -> pd.DataFrame:
    return _rows(count, link, ON_LINK.code, ON_LINK.outcome, ON_LINK.sentence, distance)


def left_out(count: Any, status: Status, distance: Any = np.nan, note: Any = None) -> pd.DataFrame:
    """Return rows for counts that get no link. A ``note`` says more than the status's sentence."""
    note = status.sentence if note is None else note
    return _rows(count, -1, status.code, status.outcome, note, distance)


def _rows(*values: Any) -> pd.DataFrame:
    size = len(values[0])
    return pd.DataFrame(
        {
            name: pd.Series(np.broadcast_to(value, size), dtype=kind)
            for (name, kind), value in zip(_COLUMNS.items(), values, strict=True)
        }
    )


def overruled(matches: pd.DataFrame, others: pd.DataFrame, *more: pd.DataFrame) -> pd.DataFrame:
    """Replace the rows of the counts that ``others`` has, and then those of any ``more``."""
    for later in (others, *more):
        if len(later):
            kept = matches[~matches["count"].isin(later["count"])]
            matches = pd.concat([kept, later], ignore_index=True)
    return matches
