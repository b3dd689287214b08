"""Time `confload estimate` on generated cities, from CSV files to all its result files."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import measure

from confload.datasets import generate_city


def write_city(links: int, folder: Path) -> int:
    """Write a city with counts on half its links as link.csv and node.csv; return its size."""
    city = generate_city(links)
    ids = city.nodes["node_id"].to_numpy()
    counted = np.random.default_rng(0).random(len(city.links)) < 0.5
    volume = np.where(counted, city.load, np.nan)
    table = city.attributes.assign(source=ids[city.source], target=ids[city.target], volume=volume)
    table.to_csv(folder / "link.csv", index=False)
    city.nodes.rename(columns={"zone": "is_centroid"}).to_csv(folder / "node.csv", index=False)
    return len(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    for links in options.links:
        with tempfile.TemporaryDirectory() as folder:
            size = write_city(links, Path(folder))
            args = ("estimate", folder, "--out", folder, "--steps", options.steps)
            cost = measure("-m", "confload", *args)
        print(f"{size:,} links: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
