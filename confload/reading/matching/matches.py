"""The form in which every way of matching answers: a row per count and link, or per failure."""

from typing import Any

import numpy as np
import pandas as pd

from confload.counts import MATCHED


def matched(count: Any, link: Any, distance: Any = np.nan) -> pd.DataFrame:
    return _rows(count, link, MATCHED, "", distance)


def failed(count: Any, status: Any, note: Any, distance: Any = np.nan) -> pd.DataFrame:
    return _rows(count, -1, status, note, distance)


def _rows(*values: Any) -> pd.DataFrame:
    kinds = {"count": int, "link": int, "status": "str", "note": "str", "distance": float}
    given = (value.array if isinstance(value, pd.Series) else value for value in values)
    return pd.DataFrame(dict(zip(kinds, given, strict=True))).astype(kinds)


def overruled(matches: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Replace the rows of the counts that ``others`` has."""
    if others.empty:
        return matches
    kept = matches[~matches["count"].isin(others["count"])]
    return pd.concat([kept, others], ignore_index=True)
