"""Decide which ways each row can be travelled, and give each direction its own values."""

import logging
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.formats.table import Table, plain
from confload.network import reverse_links
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.network.tags import items
from confload.reading.network.topology import Topology

log = logging.getLogger(__name__)

ALONG, BOTH, AGAINST = 1, 0, -1
_ONEWAY = {
    **dict.fromkeys(("1", "yes", "true", "t", "y", "ft", "ab", "forward"), ALONG),
    **dict.fromkeys(("0", "no", "false", "f", "n", "b", "both", "reversible", "alternating"), BOTH),
    **dict.fromkeys(("-1", "reverse", "tf", "ba", "backward"), AGAINST),
}
_FROM_TO_BOTH = {"f": ALONG, "t": AGAINST}  # What F and T mean beside B.
_GAPS = ("", "na", "n/a", "nan", "null", "none")
_SIDE = re.compile(r"ab[\W_]*(.+)|(.+?)[\W_]*ab", re.IGNORECASE)


class Directions(NamedTuple):
    """For each directed link: its row, and whether it runs against the row's drawing.

    ``sided`` says that ``AB`` and ``BA`` columns belong to the two directions.
    """

    row: np.ndarray
    against: np.ndarray
    sided: bool

    @property
    def returning(self) -> np.ndarray:
        """Which links are the way back of the link before them."""
        same_row = np.diff(self.row) == 0
        return np.append(False, same_row & self.against[1:] & ~self.against[:-1])


def read_directions(table: Table, topology: Topology, options: ReadOptions) -> Directions:
    """Follow each two-way row by its reverse, unless the table already lists that."""
    source, target = topology.ends
    twin = reverse_links(source, target)
    listed = twin >= 0
    if topology.lengths is not None:
        # Two different streets may join the same two junctions.
        listed &= np.isclose(topology.lengths, topology.lengths[twin], rtol=0.02)
    elif table.origin.get("format") == "osm":
        listed[:] = False
    way, sided = _ways(table, listed, options)
    double = way == BOTH
    if not sided and double.all() and listed.mean() > 0.5:
        log.info(
            "Every row is marked undirected, but most come in both directions, so each row is "
            "taken as one direction."
        )
        double[:] = False
    elif not sided:
        double &= ~listed & (source != target)
    if double.any():
        log.info("%s two-way rows become two links each.", f"{double.sum():,}")
    row = np.repeat(np.arange(len(table)), 1 + double)
    return Directions(row, (np.diff(row, prepend=-1) == 0) | (way == AGAINST)[row], sided)


def _ways(table: Table, listed: np.ndarray, options: ReadOptions) -> tuple[np.ndarray, bool]:
    sides = side_columns(table)
    if options.undirected:
        return np.full(len(table), BOTH), bool(sides)
    if directed := table.find(["directed"]):
        log.info("Directions: %s", directed)
        return table.flags(directed, default=True).astype(int), False
    for column in table.matching(["dir", "direction"]):
        codes = table.text(column)
        # Elsewhere, 0 and 1 often stand for outbound and inbound.
        telling = sides or plain(column) == "dir" or (codes == "-1").any()
        coded = codes.notna().any() and codes.dropna().isin(("-1", "0", "1")).all()
        if coded and telling and (sides or listed.mean() < 0.5):
            log.info("Directions: %s (0 is two-way, 1 as drawn, -1 against the drawing)", column)
            return codes.fillna("0").astype(int).to_numpy(), True
    if oneway := table.find(["oneway"]):
        log.info("Directions: %s", oneway)
        return _oneway(table, oneway), False
    named = options.load and table.find([options.load])
    if any(plain(stem) in columns.KNOWN for stem in sides) and not (
        named and any(named in pair for pair in sides.values())
    ):
        return np.full(len(table), BOTH), True
    return np.full(len(table), ALONG), False


def _oneway(table: Table, column: str) -> np.ndarray:
    cells = table.text(column).str.lower().fillna("")
    meanings = _ONEWAY | (_FROM_TO_BOTH if (cells == "b").any() and (cells == "t").any() else {})

    def meaning(cell: str) -> float:
        found = {meanings.get(item, np.nan) for item in items(cell)}
        return found.pop() if len(found) == 1 else BOTH

    way = cells.map({cell: meaning(cell) for cell in cells.unique()}).astype(float)
    untagged, implied = cells.isin(_GAPS), np.zeros(len(table), bool)
    for name, values in (("highway", ["motorway"]), ("junction", ["roundabout", "circular"])):
        if found := table.find([name]):
            implied |= table.text(found).str.lower().isin(values).to_numpy()
    way = way.mask(untagged, pd.Series(np.where(implied, ALONG, BOTH)))
    if way.isna().any():
        at = int(way.isna().argmax())
        log.warning(
            "%s: %s is %r, which is not understood. It and %d more rows are taken as one-way, as "
            "drawn. Use yes, no or -1.",
            *(table.where(at), column, cells[at], way.isna().sum() - 1),
        )
    return way.fillna(ALONG).to_numpy(int)


def side_columns(table: Table) -> dict[str, tuple[str, str]]:
    """Return pairs such as ``AB_Count`` and ``BA_Count``, or ``lanes_ab`` and ``lanes_ba``."""
    pairs = {}
    for column in table.cells:
        if side := _SIDE.fullmatch(column):
            other = table.matching([f"ba{side[1]}" if side[1] else f"{side[2]}ba"])
            if other:
                pairs[side[1] or side[2]] = (column, other[0])
    return pairs


def merge_sides(table: Table, against: np.ndarray) -> Table:
    """Add, for each pair of side columns, one with the value of each row's own direction."""
    for stem, pair in side_columns(table).items():
        along, back = (table.cells[column].reset_index(drop=True) for column in pair)
        merged, name = along.mask(against, back), table.find([stem]) or stem
        typed = table.typed | {name} if set(pair) <= table.typed else table.typed - {name}
        blank = table.uncalculated | ({name} if set(pair) & table.uncalculated else set())
        table = replace(table.with_column(name, merged), typed=typed, uncalculated=blank)
    return table
