"""Fit a generated city whole in one process, and in two patches on two CPU processes."""

import argparse
import json
import tempfile
from pathlib import Path

from measure import measure

from confload.data.patches import rank_patches
from confload.datasets import generate_city


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=200)
    options = parser.parse_args()
    city = generate_city(options.links)
    for ranks in (1, 2):
        patch_links = -(-len(city.links) // ranks)
        held = [len(rank_patches(city, ranks, 4, r, ranks)[0].links) for r in range(ranks)]
        with tempfile.TemporaryDirectory() as root:
            cost = measure(
                *("-m", "confload", "fit", f"--data.source=demo:{options.links}"),
                *(f"--data.patch_links={patch_links}", f"--trainer.max_steps={options.steps}"),
                *("--trainer.accelerator=cpu", f"--trainer.devices={ranks}"),
                f"--trainer.default_root_dir={root}",
            )
            metrics = json.loads(next(Path(root).glob("*/metrics.json")).read_text())
        print(
            f"{ranks} rank(s) holding {held} links: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB, "
            f"width {metrics['test/width']:.3f}, coverage {metrics['test/coverage']:.3f}"
        )


if __name__ == "__main__":
    main()
