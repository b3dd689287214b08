"""Time a default `confload estimate` on real networks, beside an earlier commit's source."""

import argparse
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from measure import measure

from confload.datasets.named import data_home

ROOT = Path(__file__).parents[1]
NETWORKS = {
    "roanoke": ("roanoke/links_with_counts.csv", "roanoke/node.csv"),
    "atlanta": ("real_counts/atlanta/links.csv", "real_counts/atlanta/nodes.csv"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="e619a11", help="The commit to compare with.")
    parser.add_argument("--networks", nargs="+", default=list(NETWORKS), choices=NETWORKS)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as out:
        archive = subprocess.check_output(["git", "archive", options.against, "confload"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sources = {options.against: earlier, "now": str(ROOT)}
        for source in sources.values():  # So that neither pays for compiling.
            measure("-m", "compileall", "-q", Path(source, "confload"))
        for name in options.networks:
            links, nodes = (data_home() / path for path in NETWORKS[name])
            command = ("estimate", links, "--nodes", nodes, "--out", out, "--overwrite")
            costs = {label: [] for label in sources}
            for _ in range(options.repeats):  # In turn, so that both meet the same machine.
                for label, source in sources.items():
                    os.environ["PYTHONPATH"] = source
                    costs[label].append(measure("-P", "-m", "confload", *command))
            seconds = [statistics.median(cost.seconds for cost in runs) for runs in costs.values()]
            for (label, runs), median in zip(costs.items(), seconds, strict=True):
                print(f"{name}, {label}: {median:.1f} s, {max(c.gigabytes for c in runs):.2f} GB")
            print(f"{name}: {seconds[0] / seconds[1]:.2f} times as fast", flush=True)


if __name__ == "__main__":
    main()
