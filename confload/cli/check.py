"""Run ``confload check``. It is apart from the other commands, which import torch."""

from argparse import Namespace
from pathlib import Path

from confload.workflows.check import check
from confload.writing.results import CHECK_PAGE


def run(options: Namespace, rest: list[str]) -> None:
    given = {key: value for key, value in vars(options).items() if key != "command"}
    doubts = len(check(**given).doubts)
    print(
        {0: "\nNo doubts.", 1: "\n1 doubt: see the note."}.get(
            doubts, f"\n{doubts} doubts: see the notes."
        )
    )
    if "out" in given:
        print(f"Open {Path(options.out) / CHECK_PAGE}; the table and reading.yaml are beside it.")
