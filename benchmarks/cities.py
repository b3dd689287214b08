"""Write a generated city as a planner's files."""

from pathlib import Path

import numpy as np

from confload.datasets import generate_city


def write_city(links: int, share: float, folder: Path) -> int:
    """Write link.csv and node.csv, with counts on this share of the links; return their number."""
    city = generate_city(links)
    ids = city.nodes["node_id"].to_numpy()
    counted = np.random.default_rng(0).random(len(city.links)) < share
    volume = np.where(counted, city.load, np.nan)
    table = city.attributes.assign(source=ids[city.source], target=ids[city.target], volume=volume)
    table.to_csv(folder / "link.csv", index=False)
    city.nodes.rename(columns={"zone": "is_centroid"}).to_csv(folder / "node.csv", index=False)
    return len(table)
