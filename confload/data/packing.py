"""A network as a checkpoint stores it."""

import io
from typing import Any

import pandas as pd
import torch

from confload.counts import Counts
from confload.network import Network

_TABLES = ("links", "nodes", "attributes")


def pack_network(network: Network) -> dict[str, Any]:
    """Turn a network into types that ``weights_only=True`` accepts: Parquet bytes in tensors."""
    tables = {name: getattr(network, name) for name in (*_TABLES, "extras")}
    if network.counts is not None:
        tables |= {"counts": network.counts.table, "count_extras": network.counts.extras}
    packed = {"crs": network.crs, "assigned": network.assigned, "origin": dict(network.origin)}
    return packed | {name: _pack(table) for name, table in tables.items()}


def unpack_network(packed: dict[str, Any]) -> Network:
    """Format 1 has no counts, extras or origin."""
    links, nodes, attributes, extras, counts, count_extras = (
        _unpack(packed.get(name)) for name in (*_TABLES, "extras", "counts", "count_extras")
    )
    measured = Counts(counts, count_extras) if "counts" in packed else None
    rest = (packed["crs"], packed["assigned"], measured, extras, packed.get("origin", {}))
    return Network(links, nodes, attributes, *rest)


def _pack(table: pd.DataFrame) -> torch.Tensor:
    content = table.to_parquet(index=False, compression="zstd")
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)


def _unpack(content: torch.Tensor | None) -> pd.DataFrame:
    if content is None:
        return pd.DataFrame()
    return pd.read_parquet(io.BytesIO(content.numpy().tobytes()))
