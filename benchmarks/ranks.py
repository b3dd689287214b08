"""Fit a generated city whole, and in patches on one and on two CPU processes."""

import argparse
import json
import os
import tempfile
from pathlib import Path

import pandas as pd
from measure import measure

from confload.data import LoadDataModule
from confload.data.patches import count_patches, rank_patches
from confload.writing.checkpoint import load_checkpoint


def fit(source: str, patch_links: int, ranks: int, steps: int, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as root:
        cost = measure(
            *("-m", "confload", "fit", f"--data.source={source}", f"--seed_everything={seed}"),
            *(f"--data.patch_links={patch_links}", f"--trainer.max_steps={steps}"),
            *("--trainer.accelerator=cpu", f"--trainer.devices={ranks}"),
            *("--trainer.callbacks=Timer", f"--trainer.default_root_dir={root}"),
        )
        (folder,) = Path(root).iterdir()
        metrics = json.loads((folder / "metrics.json").read_text())
        timer = load_checkpoint(folder / "best.ckpt")["callbacks"]["Timer"]
    return {
        "training_seconds": timer["time_elapsed"]["train"],
        **cost._asdict(),
        "width": metrics["test/width"],
        "coverage": metrics["test/coverage"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=24_000)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # One core stands for one device.
    source = f"demo:{options.links}"
    data = LoadDataModule(source)
    network, halo, default = data.network, data.options.halo, data.options.patch_links
    links = len(network.links)
    for ranks, patch_links in ((1, links), (1, default), (2, default)):
        parts = count_patches(links, patch_links, ranks)
        sizes = [len(patch.links) for patch in rank_patches(network, parts, halo, 0, 1)]
        fits = [fit(source, patch_links, ranks, options.steps, s) for s in range(options.seeds)]
        print(f"{ranks} rank(s); links in each patch, with its halo: {sizes}")
        print(pd.DataFrame(fits).agg(["mean", "std"]).round(3), flush=True)


if __name__ == "__main__":
    main()
