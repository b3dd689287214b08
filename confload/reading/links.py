"""Turn a link table, with optional node and count tables, into a :class:`Network`."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table, plain
from confload.network import Network
from confload.options import DERIVED_CLASSES, ReadOptions
from confload.reading import columns
from confload.reading.attributes import read_attributes
from confload.reading.counts import place_counts
from confload.reading.directions import merge_sides, read_directions, side_columns
from confload.reading.modes import closed_to_cars, without_paths
from confload.reading.repeats import link_of_rows
from confload.reading.roads import Roads
from confload.reading.topology import read_topology

log = logging.getLogger(__name__)


def build_network(
    table: Table,
    nodes: Table | None,
    counts: Table | None,
    options: ReadOptions,
    extras: Sequence[str] = (),
    need_counts: bool = True,
) -> Network:
    """Read the tables by their column names, and log what was understood."""
    link = link_of_rows(table, options)
    once = table if link.max() + 1 == len(table) else table.rows(np.unique(link, True)[1])
    roads = _read_roads(once, nodes, options)
    network, load_column = roads.network, None
    if counts is None and not need_counts and not _has_load(table, options):
        log.warning("There are no counts yet. Give them with --counts, or name them with --load.")
    else:
        placed = place_counts(table, link, counts, roads, options, extras)
        if np.isnan(placed.load).all():
            require(not need_counts, placed.trouble)
            log.warning("%s", placed.trouble)
        links, load_column = network.links.assign(load=placed.load), placed.column
        links = links if placed.group is None else links.assign(group=placed.group)
        network = replace(network, links=links, counts=placed.counts)
    ends = "from {}, to {}".format(*roads.end_columns) if roads.end_columns else "the lines' ends"
    log.info(
        "Columns: %s, load %s, link id %s", ends, load_column, roads.id_column or "(row number)"
    )
    network = _with_columns(network, roads, load_column, options, extras)
    origin = {**(counts.origin if counts is not None else {}), **table.origin}
    return without_paths(replace(network, origin=origin), roads.closed)


def _has_load(table: Table, options: ReadOptions) -> bool:
    names = {plain(name) for name in (*table.cells, *side_columns(table))}
    return bool(options.load or names & set(map(plain, columns.LOAD)))


def _read_roads(table: Table, nodes: Table | None, options: ReadOptions) -> Roads:
    ids = columns.id_column(table, options)
    link_ids = table.unique_ids(ids) if ids else pd.RangeIndex(1, len(table) + 1).astype("str")
    topology = read_topology(table, nodes, options)
    row, against, sided = directions = read_directions(table, topology, options)
    ends = topology.ends[:, row]
    source, target = np.where(against, ends[::-1], ends)
    table = table if len(row) == len(table) else table.rows(row)
    table = merge_sides(table, against) if sided else table
    links = pd.DataFrame({"link_id": link_ids.array[row], "source": source, "target": target})
    links["load"] = np.nan
    for label, names in (("name", columns.NAME), ("geometry", columns.GEOMETRY)):
        if found := table.find(names):
            links[label] = table.cells[found].array
    closed = closed_to_cars(table) & (not options.all_modes)
    network = Network(links, topology.nodes, crs=topology.crs)
    return Roads(network, table, directions, ids, topology.columns, closed)


def _with_columns(
    network: Network, roads: Roads, load: str | None, options: ReadOptions, extras: Sequence[str]
) -> Network:
    """Add the classes, the features and the columns that are only carried along."""
    table, links = roads.table, network.links
    own_load = table.find([load]) if load else None
    sides = [c for stem, pair in side_columns(table).items() if stem == own_load for c in pair]
    if options.by and options.by not in DERIVED_CLASSES:
        remedy = f"Give --by a column, or one of {', '.join(DERIVED_CLASSES)}."
        by = table.need([options.by], remedy)
        require(by != own_load, "--by cannot be the counts. For bands of load, use --by load.")
        links = links.assign(**{"class": table.text(by).str.lower()})
    attributes, used = pd.DataFrame(), list[str]()
    if options.attributes:
        taken = [own_load, *sides, roads.id_column]
        attributes, used = read_attributes(table, network.load, options.features, taken)
    log.info("Features: %s", ", ".join([*used, *options.node_features]) or "none")
    carried = {}
    for name in extras:
        if column := table.find([name]):
            numeric = not table.is_text(column).any()
            carried[name] = pd.Series(table.numbers(column)) if numeric else table.text(column)
        elif network.counts is None or name not in network.counts.extras:
            raise InputError(
                f"neither the links nor the counts have a column {name!r}. Correct it."
            )
    return replace(network, links=links, attributes=attributes, extras=pd.DataFrame(carried))
