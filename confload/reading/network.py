"""Choose the reader for whatever the user handed over."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from confload.errors import InputError, MissingFileError
from confload.formats import layers
from confload.formats.graphs import from_networkx, from_pyg
from confload.formats.table import Table
from confload.formats.tabular import from_frame, read_table
from confload.network import Network
from confload.options import ReadOptions
from confload.reading.links import build_network
from confload.reading.tntp import find_file, read_tntp


def read_network(source: Any, options: ReadOptions | None = None) -> Network:
    """Read a table, map layer, GMNS or TNTP folder, DataFrame, NetworkX graph or PyG ``Data``."""
    options = options or ReadOptions()
    nodes = None if options.nodes is None else _table(options.nodes, "nodes", options)
    counts = None if options.counts is None else _table(options.counts, "counts", options)
    own_nodes = None
    if isinstance(source, nx.Graph):
        links, own_nodes = from_networkx(source)
    elif isinstance(source, pd.DataFrame):
        links = _table(source, "links", options)
    elif hasattr(source, "edge_index"):
        links, own_nodes = from_pyg(source)
    elif (path := _path(source, "links")).suffix.lower() == ".tntp" and path.exists():
        return read_tntp(path.parent, nodes, counts, options)
    elif path.is_dir() and find_file(path, "_net.tntp"):
        return read_tntp(path, nodes, counts, options)
    elif path.is_dir():
        links, own_nodes = _read_gmns(path, options)
    elif path.suffix.lower() in layers.SUFFIXES:
        links, own_nodes = layers.read_lines(path, options)
    else:
        links = _table(path, "links", options)
    return build_network(links, nodes or own_nodes, counts, options)


def _path(source: Any, role: str) -> Path:
    if not isinstance(source, str | PathLike):
        raise InputError(f"{role} must be a path or a DataFrame, got {type(source).__name__}.")
    return Path(source).expanduser()


def _table(source: Any, role: str, options: ReadOptions) -> Table:
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, f"the {role} DataFrame")
    elif (path := _path(source, role)).suffix.lower() in layers.SUFFIXES:
        table = layers.read_points(path)
    else:
        table = read_table(path, options.encoding, options.named_columns)
    return replace(table, decimal=options.decimal)


def _read_gmns(folder: Path, options: ReadOptions) -> tuple[Table, Table | None]:
    files = {path.name.lower(): path for path in folder.iterdir()}

    def first(*stems: str) -> Table | None:
        found = [files[f"{stem}.csv"] for stem in stems if f"{stem}.csv" in files]
        return _table(found[0], stems[0], options) if found else None

    links = first("link", "links", "edges")
    if links is None:
        raise MissingFileError(
            f"{folder} has neither link.csv (GMNS) nor a *_net.tntp file. Name the link table."
        )
    config = first("config")
    if config and (column := config.find(["crs"])):
        crs = config.text(column).fillna("").iloc[0]
        links = replace(links, crs=f"EPSG:{crs}" if crs.isdigit() else crs or None)
    return links, first("node", "nodes") if options.nodes is None else None
