"""GraphML, as OSMnx and NetworkX save it."""

from dataclasses import replace
from pathlib import Path

from confload.errors import require
from confload.formats.bundle import Bundle, Request
from confload.formats.markup import Records, elements


def read(path: Path, request: Request) -> Bundle:
    """The data of edges and nodes become columns, under the names that their keys declare."""
    links, nodes = Records(str(path)), Records(f"the nodes of {path}")
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"edge": {}, "node": {}}
    graph: dict[str, str] = {}
    latest = {"graph": graph}  # The row of each kind of element that is being filled.
    row, column, directed = dict[str, str](), "", True
    for tag, given, parent in elements(path):
        if tag == "key":
            column = names[given.get("id", "")] = given.get("attr.name") or given.get("id", "")
            row = defaults.get(given.get("for", ""), {})
        elif tag == "graph":
            directed = given.get("edgedefault") != "undirected"
        elif tag == "node":
            latest[tag] = nodes.add({**defaults[tag], "node_id": given.get("id", "")})
        elif tag == "edge":
            latest[tag] = links.add(defaults[tag] | _edge(given, directed))
        elif tag == "data":
            row, column = latest.get(parent, {}), names.get(given.get("key", ""), "data")
            row[column] = ""
        elif tag == "#text" and parent in ("data", "default"):
            row[column] = row.get(column, "") + given["text"]
    require(links, f"{path} has no edges. Export it again.")
    crs = graph.get("crs")
    described = nodes.table() if nodes else None
    if described is not None and len(described.cells.columns) == 1:
        described = None
    return Bundle(replace(links.table(), crs=crs), described)


def _edge(given: dict[str, str], directed: bool) -> dict[str, str]:
    """OSMnx lists both directions itself, so ``directed`` must overrule its ``oneway``."""
    return {
        "from_node_id": given.get("source", ""),
        "to_node_id": given.get("target", ""),
        "directed": given.get("directed", str(directed)),
    }
