"""Run one confload command in turn on this source and on an earlier commit's."""

import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from measure import measure

ROOT = Path(__file__).parents[1]


def unpack_source(commit: str, folder: str) -> None:
    archive = subprocess.check_output(["git", "archive", commit, "confload"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def compare(title: str, command: list[object], against: str | None, repeats: int) -> None:
    """Print each source's median time and peak memory, and the ratio of the times."""
    with tempfile.TemporaryDirectory() as earlier:
        sources = {"now": str(ROOT)}
        if against:
            unpack_source(against, earlier)
            sources[against] = earlier
        for source in sources.values():  # So that neither pays for compiling.
            measure("-m", "compileall", "-q", Path(source, "confload"))
        costs = {label: [] for label in sources}
        for _ in range(repeats):  # In turn, so that both meet the same machine.
            for label, source in sources.items():
                os.environ["PYTHONPATH"] = source
                costs[label].append(measure("-P", "-m", "confload", *command, all_processes=True))
    seconds = {label: statistics.median(c.seconds for c in runs) for label, runs in costs.items()}
    for label, runs in costs.items():
        print(f"{title}, {label}: {seconds[label]:.1f} s, {max(c.gigabytes for c in runs):.2f} GB")
    if against:
        print(f"{title}: {seconds[against] / seconds['now']:.2f} times as fast", flush=True)
