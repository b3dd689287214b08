"""Time `confload check` on a street grid with directional counts that are given as points."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import measure

_BLOCK = 150.0  # Metres.
_SCATTER = 5.0


def write_grid(links: int, points: int, folder: Path) -> np.ndarray:
    """Write link.csv, node.csv and counts.csv, and return the link that each count was on."""
    rng, side = np.random.default_rng(0), round((links / 4) ** 0.5) + 1
    grid = np.arange(side**2).reshape(side, side)
    xy = np.column_stack(np.divmod(grid.ravel(), side)) * _BLOCK + (400_000, 4_000_000)
    xy += rng.normal(0, 15, xy.shape)
    first = np.append(grid[:-1], grid[:, :-1])
    second = np.append(grid[1:], grid[:, 1:])
    source, target = np.append(first, second), np.append(second, first)
    signed = np.repeat(["EB", "NB", "WB", "SB"], len(first) // 2)
    on = rng.choice(len(source), points, replace=False)
    along = rng.uniform(0.1, 0.9, (points, 1))
    at = (
        xy[source[on]] * along + xy[target[on]] * (1 - along) + rng.normal(0, _SCATTER, (points, 2))
    )
    tables = {
        "link": {"link_id": np.arange(len(source)), "from": source, "to": target},
        "node": {"node_id": grid.ravel(), "x": xy[:, 0], "y": xy[:, 1]},
        "counts": {"count_id": np.arange(points), "x": at[:, 0], "y": at[:, 1]},
    }
    tables["counts"] |= {"direction": signed[on], "volume": rng.integers(100, 9000, points)}
    for name, table in tables.items():
        pd.DataFrame(table).round(2).to_csv(folder / f"{name}.csv", index=False)
    return on


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=1_000_000)
    parser.add_argument("--points", type=int, default=100_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = write_grid(options.links, options.points, folder)
        args = ("--counts", folder / "counts.csv", "--crs", "EPSG:32617", "--out", folder / "out")
        cost = measure("-m", "confload", "check", folder, *args)
        report = pd.read_csv(folder / "out/count_report.csv").dropna(subset="link_id")
    right = (report["link_id"] == truth[report["count_id"]]).sum()
    print(
        f"{options.points:,} points, about {options.links:,} links: {cost.seconds:.0f} s, "
        f"{cost.gigabytes:.2f} GB; {right:,} on their link, {len(report) - right:,} on another"
    )


if __name__ == "__main__":
    main()
