"""Measurements as the user gave them, and the links that each one covers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

MATCHED, AMBIGUOUS, UNMATCHED = "matched", "ambiguous", "unmatched"


@dataclass(frozen=True, eq=False)
class Counts:
    """A row per count and link that it covers, and one row for a count that covers none.

    Attributes:
        table: Its columns are ``count`` (a number that is equal on the rows of one count),
            ``count_id``, ``value``, ``link`` (a row number in the network's links, or −1),
            ``status``, ``note`` (why, if anything needs saying), ``distance`` (metres from the
            link, if the count has a position), ``total`` (the value is the sum of two directions)
            and ``share`` (the link's load for each unit of the value: ½ for a total, more than 1
            for one lane of several). Optional: ``station``, ``period``, and ``x`` and ``y`` in
            the network's coordinate system.
        extras: Further columns of the count table that were asked for, with the same rows.
    """

    table: pd.DataFrame
    extras: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __post_init__(self) -> None:
        if self.extras.shape[1] == 0:
            object.__setattr__(self, "extras", pd.DataFrame(index=self.table.index))

    @classmethod
    def from_loads(cls, link_ids: pd.Series, load: np.ndarray) -> "Counts":
        """Take each known load as a count of its own."""
        links = np.flatnonzero(~np.isnan(load))
        own: dict[str, Any] = {"count": links, "count_id": link_ids.array[links], "link": links}
        rest = {"status": MATCHED, "note": "", "distance": np.nan, "total": False, "share": 1.0}
        return cls(pd.DataFrame({**own, "value": load[links], **rest}))

    @property
    def link(self) -> np.ndarray:
        """For each row, its link's row number in the network, or −1."""
        return self.table["link"].to_numpy(np.int64)

    @property
    def has_totals(self) -> bool:
        return bool((self.table["total"] & (self.link >= 0)).any())

    def tally(self) -> dict[str, int]:
        """Return how many counts have each status. One matched row makes a count matched."""
        counts, status = self.table["count"], self.table["status"]
        matched, ambiguous = (counts[status == name].nunique() for name in (MATCHED, AMBIGUOUS))
        rest = counts.nunique() - matched - ambiguous
        return {MATCHED: matched, AMBIGUOUS: ambiguous, UNMATCHED: rest}

    def relinked(self, new_rows: np.ndarray, why: str) -> "Counts":
        """Follow the links to ``new_rows``. A count whose link goes to −1 becomes unmatched."""
        link = np.append(new_rows, -1)[self.link]
        lost = (link < 0) & (self.link >= 0)
        table = self.table.assign(
            link=link,
            status=self.table["status"].mask(lost, UNMATCHED),
            note=self.table["note"].mask(lost, why),
        )
        return Counts(table, self.extras)

    def comparable(self, per_link: np.ndarray) -> np.ndarray:
        """Convert a load for every link into what each row's ``value`` would then be."""
        values = pd.Series(np.append(per_link, np.nan)[self.link]) / self.table["share"]
        both_ways = values.groupby(self.table["count"]).transform("mean")
        return values.mask(self.table["total"] & (self.link >= 0), both_ways).to_numpy()
