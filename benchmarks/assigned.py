"""Score a default `estimate` on assigned flows, of which it is given those of some roads."""

import argparse
import logging
import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
from side_by_side import unpack_source

import confload
from confload.datasets import open_source

NETWORKS = ("anaheim", "chicago", "winnipeg")
SHARES = (0.15, 0.35)  # One on each side of the fifth from which e619a11 takes FlowGAE.
SEEDS = (0, 1, 2)


def score(name: str, share: float, seed: int) -> pd.Series:
    network = open_source(name, download=False)
    given = (np.random.default_rng(seed).random(len(network.links)) < share)[network.road]
    loads = network.with_load(np.where(given, network.load, np.nan))
    table = confload.estimate(loads, seed=seed, progress=False, suggest=0).intervals
    rows = np.log1p(table.loc[~given, ["prediction", "lower", "upper"]])
    truth = np.log1p(network.load[~given])
    return pd.Series(
        {
            "coverage": ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean(),
            "width": (rows["upper"] - rows["lower"]).mean(),
            "rmse": np.sqrt(np.square(rows["prediction"] - truth).mean()),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", help="Score this commit's source instead, such as e619a11.")
    if commit := parser.parse_args().commit:
        with tempfile.TemporaryDirectory() as earlier:
            unpack_source(commit, earlier)
            subprocess.run(
                [sys.executable, __file__], env=os.environ | {"PYTHONPATH": earlier}, check=True
            )
        return
    logging.disable(logging.WARNING)
    means = {
        (name, share): pd.DataFrame(score(name, share, seed) for seed in SEEDS).mean()
        for name in NETWORKS
        for share in SHARES
    }
    print(pd.DataFrame(means).T.round(3).to_string())


if __name__ == "__main__":
    main()
