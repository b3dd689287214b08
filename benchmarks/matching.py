"""Measure how counts find their links: speed on a street grid, and accuracy on Toronto's files."""

import argparse
import json
import re
import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from measure import measure

import confload

_BLOCK = 150.0  # Metres.
_SCATTER = 5.0


def write_grid(links: int, points: int, folder: Path) -> np.ndarray:
    """Write streets.csv and counts.csv, and return the street that each count was on.

    Each street is one line across the whole town, so it must be cut at every crossing.
    """
    rng, side = np.random.default_rng(0), round((links / 4) ** 0.5) + 1
    xy = np.stack(np.mgrid[:side, :side], axis=-1) * _BLOCK + (400_000, 4_000_000)
    xy = (xy + rng.normal(0, 15, xy.shape)).round(2)
    streets = np.concatenate([xy, xy.swapaxes(0, 1)])  # Northwards, and then eastwards.
    lines = shapely.to_wkt(shapely.linestrings(streets))
    table = {"link_id": np.arange(len(lines)), "oneway": "no", "geometry": lines}
    pd.DataFrame(table).to_csv(folder / "streets.csv", index=False)

    shape = (len(streets), side - 1, 2)
    street, block, back = np.unravel_index(rng.choice(np.prod(shape), points, replace=False), shape)
    along = rng.uniform(0.1, 0.9, (points, 1))
    at = streets[street, block] * along + streets[street, block + 1] * (1 - along)
    at += rng.normal(0, _SCATTER, at.shape)
    counts = {
        "count_id": np.arange(points),
        "x": at[:, 0],
        "y": at[:, 1],
        "direction": np.array([["NB", "SB"], ["EB", "WB"]])[street // side, back],
        "volume": rng.integers(100, 9000, points),
    }
    pd.DataFrame(counts).round(2).to_csv(folder / "counts.csv", index=False)
    return street


def time_grid(links: int, points: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = write_grid(links, points, folder)
        args = ("--counts", folder / "counts.csv", "--crs", "EPSG:32617", "--out", folder / "out")
        cost = measure("-m", "confload", "check", folder / "streets.csv", *args)
        report = pd.read_csv(folder / "out/count_report.csv").dropna(subset="link_id")
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    right = (report["link_id"] == truth[report["count_id"]]).sum()
    print(
        f"{points:,} points, about {links:,} links: {cost.seconds:.0f} s "
        f"({usage.ru_utime + usage.ru_stime:.0f} s of CPU), {cost.gigabytes:.2f} GB; "
        f"{right:,} on their street, {len(report) - right:,} on another"
    )


def abbreviates(short: str, full: str) -> bool:
    """Whether each word of the city's name shortens that of OpenStreetMap's, as Blvd does.

    It knows no list of abbreviations, so that it shares no mistake with the matcher. A last East
    or West is dropped, since the two sources change it at different corners.
    """
    ours, theirs = (
        re.sub(r" (e|w|n|s|east|west|north|south)$", "", re.sub("[.']", "", name.lower())).split()
        for name in (short, full)
    )
    shortened = (
        re.match(".*".join(map(re.escape, a)), b) for a, b in zip(ours, theirs, strict=False)
    )
    return len(ours) == len(theirs) and all(shortened)


def _verdict(named: str, reached: str | None) -> str:
    if not reached:
        return "on no named road"
    return "on their road" if abbreviates(named, reached) else "on another road"


def score_toronto(folder: Path) -> None:
    """Count the midblock counts that reach the road with which their description begins."""
    roads, counts = folder / "roads_downtown.geojson", folder / "svc_most_recent_summary_data.csv"
    report = confload.check(roads, counts=counts, load="avg_daily_vol").count_report
    report = report.dropna(subset="link_id")
    ways = json.loads(roads.read_text())["features"]
    reached = [ways[int(link) - 1]["properties"].get("name") for link in report["link_id"]]
    places = pd.read_csv(counts, dtype=str).set_index("_id")["location_name"]
    named = places[report["count_id"]].str.split(":| to ").str[0]
    verdicts = [_verdict(short, full) for short, full in zip(named, reached, strict=True)]
    # A count with several links is judged by the worst, which comes first in the alphabet.
    tally = pd.Series(verdicts).groupby(report["count_id"].array).min().value_counts()
    print(", ".join(f"{n:,} {verdict} ({n / tally.sum():.1%})" for verdict, n in tally.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=1_000_000)
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--toronto", type=Path, help="Score this folder's files, and time nothing.")
    options = parser.parse_args()
    if options.toronto:
        score_toronto(options.toronto)
    else:
        time_grid(options.links, options.points)


if __name__ == "__main__":
    main()
