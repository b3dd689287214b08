"""Hide a fifth of Roanoke's stations from `confload.estimate`, and check it on them."""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import confload
from confload.report.diagnostics import percent_rmse


def one_draw(folder: Path, seed: int, features: list[str]) -> dict[str, float]:
    links = pd.read_csv(folder / "links_with_counts.csv")
    stations = links.dropna(subset="obs_volume")["station_id"].dropna().unique()
    chosen = np.random.default_rng(seed).permutation(len(stations))[: round(len(stations) / 5)]
    hidden = links["station_id"].isin(stations[chosen]) & links["obs_volume"].notna()
    given = links.copy()
    given.loc[hidden, ["obs_volume", "station_id"]] = np.nan

    start = time.perf_counter()
    options = {"group": "station_id", "features": features, "seed": seed, "progress": False}
    table = confload.estimate(given, nodes=folder / "node.csv", **options).intervals[hidden]
    count, agency = links.loc[hidden, "obs_volume"], links.loc[hidden, "mpo_vol_total"].dropna()
    return {
        "coverage": count.between(table["lower"], table["upper"]).mean(),
        "width": np.log(table["upper"] / table["lower"]).mean(),
        "percent_rmse": percent_rmse(table["prediction"], count),
        "agency_percent_rmse": percent_rmse(agency, count[agency.index]),
        "seconds": time.perf_counter() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--features", nargs="*", default=[])
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folder = Path(os.environ["CONFLOAD_DATA"]) / "roanoke"
    rows = []
    for seed in range(options.seed, options.seed + options.draws):
        rows.append(one_draw(folder, seed, options.features))
        print(seed, {name: round(float(value), 3) for name, value in rows[-1].items()}, flush=True)
    print(pd.DataFrame(rows).agg(["mean", "std"]).round(3))


if __name__ == "__main__":
    main()
