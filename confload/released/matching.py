"""Released names of ``confload.reading`` that ``reading/matching`` has renamed or replaced."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from confload.doubts import Status
from confload.formats.table import Table
from confload.reading.matching.key_columns import Key
from confload.reading.matching.labels import label_disagreement
from confload.reading.matching.matches import left_out
from confload.reading.matching.points import CountPoints as Survey
from confload.reading.matching.road_names import parse_names
from confload.reading.matching.roads import RoadLinks as Roads

__all__ = ["Key", "Roads", "Survey", "disagreement", "failed", "road_keys"]


def failed(count: Any, status: Any, note: Any, distance: Any = np.nan) -> pd.DataFrame:
    """Return rows for counts that get no link, given their outcome and its reason."""
    rows = left_out(count, Status("", ""), distance, note)
    return rows.assign(status=np.broadcast_to(status, len(rows))).drop(columns="code")


def disagreement(
    counts: Table, links: Table, names: Sequence[str], count: np.ndarray, link: np.ndarray
) -> tuple[np.ndarray, float]:
    """Compare the columns called any of ``names``, for pairs of a count and a link."""
    compared = product(counts.matching(names), links.matching(names))
    return label_disagreement(counts, links, compared, count, link)


def road_keys(name: str) -> tuple[str, str]:
    """Return a name's words in one spelling, and those among them that identify the road."""
    if not (names := parse_names(name)):
        return "", ""
    words, types, compass = names[0]
    return " ".join(sorted({*words, *types, *compass})), " ".join(sorted(words))
