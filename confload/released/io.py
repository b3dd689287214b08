"""Helpers of the first release that are no longer used, over the code that replaced them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from confload.formats import tntp
from confload.formats.frames import from_frame
from confload.formats.registry import read_source
from confload.formats.table import Table, plain
from confload.network import Network
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.build import build_network
from confload.reading.files import assemble, request_for
from confload.reading.network.topology import read_topology
from confload.reading.places import read_places


def read_table(path: Path, encoding: str | None = None, expected: Sequence[str] = ()) -> Table:
    request = request_for("links", ReadOptions(encoding=encoding))
    return read_source(
        path, replace(request, known=columns.KNOWN | set(map(plain, expected)))
    ).table


def read_points(path: Path) -> Table:
    table = read_source(path, request_for("nodes", ReadOptions())).table
    if places := read_places(table):
        for name, values in zip(("x_coord", "y_coord"), places.xy.T, strict=True):
            table = replace(table.with_column(name, values.astype(str)), typed=table.typed | {name})
    return table


def read_lines(path: Path, options: ReadOptions) -> tuple[Table, Table]:
    table = read_source(path, request_for("links", options)).table
    topology = read_topology(table, None, options)
    table = topology.cut.table if topology.cut else table
    if topology.columns is None:
        for name, ends in zip(("from_node_id", "to_node_id"), topology.ends, strict=True):
            table = table.with_column(name, topology.nodes["node_id"].iloc[ends])
    return table, from_frame(topology.nodes, str(path))


def read_tntp(
    folder: Path, nodes: Table | None, counts: Table | None, options: ReadOptions
) -> Network:
    request = replace(request_for("links", options), own_nodes=not nodes, own_loads=not counts)
    return assemble(tntp.read(folder, request), nodes, counts, options)


def match_counts(
    counts: Table, links: Table, ends: tuple[str, str], options: ReadOptions
) -> np.ndarray:
    """Return, for each row of ``counts``, the position of its link in ``links``."""
    keys = [column for column in (*ends, columns.id_column(links, options)) if column]
    bare = replace(links, cells=links.cells[keys], key=None)
    options = ReadOptions(load="any count", from_column=ends[0], to_column=ends[1])
    options = replace(options, id_column=keys[2] if keys[2:] else None)
    ones = counts.with_column("any count", np.full(len(counts), "1"))
    found = build_network(bare, None, ones, options).measurements.table.drop_duplicates("count")
    problem = f"but no one link in {links.name} fits this row. Correct or delete it."
    counts.refuse(found["link"] < 0, counts.cells.columns[0], problem)
    return found["link"].to_numpy()


def merge_counts(load: np.ndarray, counts: Table, column: str, at: np.ndarray) -> np.ndarray:
    """Add the counts to ``load``. A link may be counted twice only with the same value."""
    values = pd.Series(counts.numbers(column))
    merged = pd.Series(load).fillna(values.groupby(at).first()).to_numpy()
    problem = "but this link already has a different count. Keep one, or average them."
    counts.refuse(values.notna() & (values != merged[at]), column, problem)
    return merged
