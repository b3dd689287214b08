"""Turn the rows of a link table into directed links between nodes."""

import numpy as np
import pandas as pd

from confload.formats.table import Table
from confload.network import Network
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.matching.roads import Roads
from confload.reading.network.directions import merge_sides, read_directions
from confload.reading.network.modes import closed_to_cars
from confload.reading.network.topology import read_topology


def read_links(table: Table, nodes: Table | None, options: ReadOptions) -> Roads:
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
