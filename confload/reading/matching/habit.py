"""Find the carriageways that bear their road's total, in a file that writes it on both.

Most are paired across their median. The rest lie far apart, differ in class, or are too short to be
abreast of anything.
"""

import numpy as np
import pandas as pd

from confload.doubts import pasted, state
from confload.network import components
from confload.options.assignments import NO_COLUMN
from confload.reading.matching import carriageways
from confload.reading.matching.roads import RoadLinks

_FEWEST = 10  # So many figures that are repeated across a median show how a file is written,
_MAJORITY = 2  # if they outnumber those that differ by so much.
_WIDEST = 250.0  # Metres between the carriageways of a rural motorway.


def repeats_totals(repeated: int, differing: int) -> bool:
    """Judge by how many figures are the same across a median, and how many are not."""
    return repeated >= max(_FEWEST, _MAJORITY * differing)


def further_totals(totals: pd.DataFrame, shared: np.ndarray, roads: RoadLinks) -> np.ndarray:
    """Mark the rows that are not yet ``shared``, but have the value of a carriageway of their road.

    That runs the other way beside them, or carries them on.
    """
    link = totals["link"].to_numpy()
    carriageway = (roads.mate[link] < 0) & ~carriageways.are_ramps(roads)[link]
    value = totals["value"].groupby(link).first().reindex(range(len(roads.mate))).to_numpy()
    lone = np.unique(link[carriageway & ~shared])
    pairs = carriageways.opposed_links(roads, lone, np.unique(link[carriageway]), _WIDEST, value)
    named = carriageways.same_name(roads, pairs["link"].to_numpy(), pairs["other"].to_numpy())
    known = carriageway & (shared | np.isin(link, pairs["link"][named]))
    section = _sections(totals, carriageway, roads)
    return np.isin(section, section[known]) & ~shared


def state_halved(rows: pd.DataFrame, otherwise: pd.DataFrame, roads: RoadLinks) -> None:
    """Say which carriageways bear a ``total``, and which would not ``otherwise``."""
    halved, anyway = (
        each[each["total"] & (roads.mate[each["link"]] < 0)] for each in (rows, otherwise)
    )
    more = len(np.setdiff1d(halved["link"], anyway["link"]))
    undo = ["--two-way", "each"]
    if halved["together"].any():  # Their direction calls them totals, whatever --two-way says.
        undo += ["--column", f"counts.direction={NO_COLUMN}"]
    state(
        "Opposite carriageways mostly have the same figure, so each is taken to bear its road's "
        f"total: {halved['link'].nunique():,} one-way links have half of their figure"
        + (f", {more:,} of them for that reason alone. " if more else ". ")
        + f"{pasted(*undo)} takes every count as one direction's."
    )


def _sections(totals: pd.DataFrame, carriageway: np.ndarray, roads: RoadLinks) -> np.ndarray:
    """Label the rows. Carriageways that follow each other with one name and value share a label."""
    rows = totals[["link", "value"]].assign(row=np.arange(len(totals)))[carriageway]
    source, target = roads.network.source[rows["link"]], roads.network.target[rows["link"]]
    steps = rows.assign(node=target).merge(rows.assign(node=source), on=["node", "value"])
    steps = steps[carriageways.same_name(roads, *steps[["link_x", "link_y"]].to_numpy().T)]
    return components(len(totals), steps["row_x"].to_numpy(), steps["row_y"].to_numpy())
