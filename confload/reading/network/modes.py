"""Tell roads from footpaths, cycleways and rails, by GMNS's ``allowed_uses``."""

import logging

import numpy as np

from confload.formats.table import Table
from confload.network import Network

log = logging.getLogger(__name__)

_OTHER = (
    r"(?:walk\w*|ped\w*|foot|bike|bicycle|cycle|rail\w*|train|tram|subway|ferry|pt|transit|bus"
    r"|artificial|stopfacilitylink)"
)


def closed_to_cars(table: Table) -> np.ndarray:
    """A link is closed only if no use can be a car; an agency's own codes say nothing."""
    column = table.find(["allowed_uses"])
    if column is None:
        return np.zeros(len(table), bool)
    closed = table.cells[column].str.lower().str.fullmatch(rf"(?:{_OTHER}\W*)+").to_numpy(bool)
    return closed & ~closed.all()


def without_paths(network: Network, closed: np.ndarray) -> Network:
    """Leave out uncounted paths, unless paths are what was counted."""
    drop = closed & ~network.counted
    if not drop.any() or (closed & network.counted).sum() > network.counted.sum() / 2:
        return network
    log.info("%s links are closed to cars and left out; --all-modes keeps them.", f"{drop.sum():,}")
    return network.select(~drop)
