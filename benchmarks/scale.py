"""Time `confload estimate` on generated cities, from CSV files to all its result files."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cities import write_city
from side_by_side import compare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--share", type=float, default=0.5, help="The share that is counted.")
    parser.add_argument("--against", help="A commit to compare with.")
    parser.add_argument("--repeats", type=int, default=1)
    options, rest = parser.parse_known_args()  # The rest go to estimate.
    for links in options.links:
        with tempfile.TemporaryDirectory() as name:
            with ProcessPoolExecutor(1) as pool:  # So that the generator's memory is given back.
                size = pool.submit(write_city, links, options.share, Path(name)).result()
            command = ["estimate", name, "--out", Path(name, "out"), "--overwrite", *rest]
            compare(f"{size:,} links", command, options.against, options.repeats)


if __name__ == "__main__":
    main()
