"""Read a TNTP folder: ``*_net.tntp``, ``*_flow.tntp`` and, if present, node coordinates."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from confload.errors import InputError, MissingFileError, require
from confload.formats.table import Table, id_key
from confload.formats.tabular import from_frame
from confload.formats.text import read_text
from confload.network import Network
from confload.options import ReadOptions
from confload.reading.links import build_network

# The format fixes the order of the columns; files spell their headers in many ways.
_ROAD = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")
_NET = ("from", "to", *_ROAD)


def find_file(folder: Path, *endings: str) -> Path | None:
    found = sorted(path for path in folder.iterdir() if path.name.lower().endswith(endings))
    require(len(found) < 2, f"{folder} holds several *{endings[0]} files. Keep one per folder.")
    return found[0] if found else None


def read_tntp(
    folder: Path, nodes: Table | None, counts: Table | None, options: ReadOptions
) -> Network:
    """Read the folder. ``nodes`` and ``counts`` replace its own coordinates and flows."""
    net, metadata = _read_rows(_need_file(folder, "_net.tntp"), _NET, options)
    stated = metadata.get("NUMBER OF LINKS", -1)
    require(
        stated in (-1, len(net)),
        f"{net.name} announces {stated} links and holds {len(net)}. If it was cut short, copy it "
        "again.",
    )
    assigned = counts is None
    if counts is None:
        net = replace(net, cells=net.cells.assign(volume=_volumes(folder, net, options)))
    options = replace(options, features=["b", "power", *options.features])
    network = build_network(net, nodes or _read_nodes(folder, options), counts, options)
    zone = pd.to_numeric(network.nodes["node_id"], "coerce") <= metadata.get("NUMBER OF ZONES", 0)
    return replace(network, nodes=network.nodes.assign(zone=zone), assigned=assigned)


def _need_file(folder: Path, ending: str) -> Path:
    path = find_file(folder, ending)
    if path is None:
        raise MissingFileError(f"{folder} has no *{ending} file. Put it there.")
    return path


def _volumes(folder: Path, net: Table, options: ReadOptions) -> np.ndarray:
    # The fourth column, Cost, is computed from the volume. It only proves that a row is whole.
    flow, _ = _read_rows(
        _need_file(folder, "_flow.tntp"), ("from", "to", "volume", "cost"), options
    )
    flow.numbers("volume")

    def keys(table: Table) -> pd.MultiIndex:
        ends = table.cells[["from", "to"]].apply(id_key)
        return pd.MultiIndex.from_frame(ends.assign(turn=ends.groupby(["from", "to"]).cumcount()))

    links, flows = keys(net), keys(flow)
    flow.refuse(~flows.isin(links), "from", f"but {net.name} has no such link. Correct the row.")
    at = flows.get_indexer(links)
    net.refuse(
        at < 0,
        "from",
        f"but {flow.name} has no row for this link. If it was cut short, copy it again; to mark "
        "a load as unknown, write NaN.",
    )
    return flow.cells["volume"].to_numpy()[at]


def _read_nodes(folder: Path, options: ReadOptions) -> Table | None:
    if path := find_file(folder, "_node.tntp", "_nodes.tntp"):
        return _read_rows(path, ("node_id", "x", "y"), options)[0]
    if path := find_file(folder, "_nodes.geojson"):
        try:
            points = [
                (feature["properties"]["id"], *feature["geometry"]["coordinates"][:2])
                for feature in json.loads(read_text(path))["features"]
            ]
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is not a whole GeoJSON file of points with an id. Copy it again."
            ) from error
        return from_frame(pd.DataFrame(points, columns=["node_id", "x", "y"]), str(path))
    return None


def _read_rows(
    path: Path, names: tuple[str, ...], options: ReadOptions
) -> tuple[Table, dict[str, float]]:
    metadata: dict[str, float] = {}
    rows: dict[int, list[str]] = {}
    width = 3
    for number, line in enumerate(read_text(path, options.encoding).split("\n"), 1):
        cells = re.sub("[;:]", " ", line.partition("~")[0]).split()
        if tag := re.match(r"\s*<([^>]*)>\s*(-?\d+)?", line):
            metadata[" ".join(tag[1].upper().split())] = int(tag[2] or -1)
        elif cells and (rows or cells[0][0].isdigit()):
            # A file may leave out the last columns, but then in every row.
            require(
                len(cells) >= width,
                f"{path}, row {number} has {len(cells)} of the {width} values "
                f"{', '.join(names[:width])}. If the file was cut short, copy it again.",
            )
            width = min(len(cells), len(names))
            rows[number] = cells[:width] + [""] * (len(names) - width)
    require(rows, f"{path} has no rows of data. Copy it again.")
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype="str")
    return Table(str(path), frame, decimal="."), metadata
