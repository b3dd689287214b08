"""Released names of ``confload.reading`` that ``reading/network`` has renamed or replaced."""

import numpy as np
import pandas as pd

from confload.coordinates import Plane
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading.network import directions
from confload.reading.network.mending import Lines
from confload.reading.network.snapping import join_pieces
from confload.reading.network.topology import Topology


def read_directions(
    table: Table, topology: Topology, options: ReadOptions
) -> directions.Directions:
    pieces = topology.cut.table if topology.cut else table
    return directions.read_directions(pieces, topology.ends, topology.lengths, options)


def join_lines(
    table: Table,
    lines: np.ndarray,
    points: np.ndarray,
    plane: Plane,
    nodes: Table | None,
    options: ReadOptions,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the nodes, and the two at which each whole line ends; −1 if it has no length."""
    whole = Lines(lines, np.arange(len(lines)))
    frame, pieces = join_pieces(table, whole, np.zeros((2, len(lines))), plane, nodes, options)
    ends = pd.DataFrame(pieces.nodes.T).groupby(pieces.line).agg({0: "first", 1: "last"})
    return frame, ends.reindex(whole.row, fill_value=-1).to_numpy().T
