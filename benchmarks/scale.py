"""Time `confload estimate` on generated cities, from CSV files to all its result files."""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cities import write_city
from measure import measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--share", type=float, default=0.5, help="The share that is counted.")
    options, rest = parser.parse_known_args()  # The rest go to estimate.
    for links in options.links:
        with tempfile.TemporaryDirectory() as name:
            with ProcessPoolExecutor(1) as pool:  # So that the generator's memory is given back.
                size = pool.submit(write_city, links, options.share, Path(name)).result()
            cost = measure("-m", "confload", "estimate", name, "--out", name, *rest)
            model = json.loads(Path(name, "metrics.json").read_text("utf-8"))["model"]
        times = f"{cost.seconds:.0f} s ({cost.cpu_seconds:.0f} s of CPU)"
        print(f"{size:,} links, {model}: {times}, {cost.gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
