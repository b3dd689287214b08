"""Turn a link table, with optional node and count tables, into a :class:`Network`."""

import logging

import numpy as np
import pandas as pd

from confload.errors import InputError, require
from confload.formats.table import Table
from confload.network import Network
from confload.options import DERIVED_CLASSES, ReadOptions
from confload.reading import columns
from confload.reading.attributes import read_attributes
from confload.reading.matching import (
    end_columns,
    id_column,
    load_column,
    match_counts,
    merge_counts,
)
from confload.reading.nodes import resolve_ends

log = logging.getLogger(__name__)


def build_network(
    table: Table, nodes: Table | None, counts: Table | None, options: ReadOptions
) -> Network:
    """Read the tables by their column names, and log what was understood."""
    ends = end_columns(table, options)
    ids = id_column(table, options)
    link_ids = table.unique_ids(ids) if ids else pd.RangeIndex(1, len(table) + 1).astype("str")
    node_frame, (source, target) = resolve_ends(table, ends, nodes)
    links = pd.DataFrame({"link_id": link_ids, "source": source, "target": target})

    if counts is None:
        column = load_column(table, options)
        links["load"] = table.numbers(column)
    else:
        column, at = load_column(counts, options), match_counts(counts, table, ends, options)
        own = table.find([column])
        start = table.numbers(own) if own else np.full(len(table), np.nan)
        links["load"] = merge_counts(start, counts, column, at)
    require(
        links["load"].notna().any(),
        f"{(counts or table).name}: {column} holds no counts. Fill it in, or name another column "
        "with --load.",
    )

    if options.group and counts is not None and (group := counts.find([options.group])):
        links["group"] = counts.text(group).groupby(at).first().reindex(links.index)
    elif options.group:
        links["group"] = table.text(table.need([options.group], "Correct --group."))
    elif station := (counts or table).matching(columns.STATION):
        log.warning("If links with one %s share a count, add --group %s.", station[0], station[0])
    if options.by and options.by not in DERIVED_CLASSES:
        remedy = f"Give --by a column, or one of {', '.join(DERIVED_CLASSES)}."
        by = table.need([options.by], remedy)
        require(by != column, "--by cannot be the counts. For bands of load, use --by load.")
        links["class"] = table.text(by).str.lower()
    for label, names in (("name", columns.NAME), ("geometry", columns.GEOMETRY)):
        if found := table.find(names):
            links[label] = table.cells[found].to_numpy()

    taken = [table.find([column]), ids]
    attributes, used = (
        read_attributes(table, links["load"].to_numpy(), options.features, taken)
        if options.attributes
        else (pd.DataFrame(), [])
    )
    log.info("Columns: from %s, to %s, load %s, link id %s", *ends, column, ids or "(row number)")
    log.info("Features: %s", ", ".join(used) or "none")
    crs = options.crs or (nodes.crs if nodes else None) or table.crs
    network = Network(links, node_frame, attributes, crs)
    return _add_reverse_links(network, _undirected(table, options))


def _undirected(table: Table, options: ReadOptions) -> np.ndarray:
    if options.undirected:
        return np.ones(len(table), bool)
    if directed := table.find(["directed"]):
        return ~table.flags(directed, default=True)
    if oneway := table.find(["oneway"]):
        try:
            return ~table.flags(oneway, default=True)
        except InputError as error:
            # Map data has codes of its own there, such as -1 or FT, and may list directions anyway.
            log.warning("%s Until then, each row is one direction, as it is written.", error)
    return np.zeros(len(table), bool)


def _add_reverse_links(network: Network, undirected: np.ndarray) -> Network:
    """Follow each undirected row by its reverse, unless the table already lists that."""
    paired = network.twin >= 0
    if undirected.all() and paired.mean() > 0.5:
        log.info(
            "Every row is marked undirected, but most come in both directions, so each row is "
            "taken as one direction."
        )
        return network
    double = undirected & ~paired & (network.source != network.target)
    if not double.any():
        return network
    log.info("%d undirected rows become two links each; both carry the row's count.", double.sum())
    rows = np.repeat(np.arange(len(double)), 1 + double)
    reverse = np.diff(rows, prepend=-1) == 0
    links = network.links.iloc[rows].reset_index(drop=True)
    links.loc[reverse, ["source", "target"]] = links.loc[reverse, ["target", "source"]].to_numpy()
    attributes = network.attributes.iloc[rows].reset_index(drop=True)
    return Network(links, network.nodes, attributes, network.crs)
