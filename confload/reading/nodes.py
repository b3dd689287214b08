"""Read a node table, and tie the ends of links to it."""

import logging

import numpy as np
import pandas as pd

from confload.formats.table import Table
from confload.reading import columns

log = logging.getLogger(__name__)


def resolve_ends(
    links: Table, ends: tuple[str, str], nodes: Table | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the nodes that links touch, in order of appearance, and each link's two among them."""
    keys = [links.ids(column) for column in ends]
    codes, ids = pd.factorize(pd.concat(keys))
    frame = pd.DataFrame({"node_id": ids})
    if nodes is not None:
        id_column = nodes.need(columns.NODE_ID, "Call the column of node ids node_id.")
        listed = pd.Index(nodes.unique_ids(id_column))
        rows = listed.get_indexer(ids)
        for column, missing in zip(ends, (rows < 0)[codes].reshape(2, -1), strict=True):
            links.refuse(
                missing, column, f"which is not in {nodes.name}. Add the node or correct the id."
            )
        frame = frame.assign(**_properties(nodes.rows(np.isin(np.arange(len(nodes)), rows)), rows))
    return frame, codes.reshape(2, -1)


def _properties(nodes: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    order = np.argsort(np.argsort(rows))
    found = {}
    x, y = nodes.find(columns.X), nodes.find(columns.Y)
    if x and y:
        for axis, column in (("x", x), ("y", y)):
            found[axis] = nodes.numbers(column)
            nodes.refuse(np.isnan(found[axis]), column, "but a coordinate is needed. Fill it in.")
    else:
        log.warning("%s has no x and y columns, so there are no coordinates.", nodes.name)
    if zone := nodes.find(columns.ZONE):
        found["zone"] = nodes.flags(zone, default=False)
    elif kind := nodes.find(["node_type"]):
        found["zone"] = nodes.cells[kind].str.lower().isin(("centroid", "external")).to_numpy()
    return {name: values[order] for name, values in found.items()}
