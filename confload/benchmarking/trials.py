"""Suites that call ``estimate`` as a planner would. Each trial is saved, so a suite can resume."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from confload.progress import progress_bar
from confload.workflows.estimate import Result, estimate
from confload.writing.atomic import atomic_path


class Trial(NamedTuple):
    """One part of one draw, and the function that gives its rows."""

    setting: str
    draw: int
    part: int
    run: Callable[[], pd.DataFrame]

    @property
    def file_name(self) -> str:
        return f"{self.setting.replace(' ', '-')}-{self.draw}-{self.part}.csv"


def quiet_estimate(links: Any, **options: Any) -> Result:
    """Run a default estimate, without the notices that every trial would repeat."""
    logging.disable(logging.WARNING)
    try:
        return estimate(links, progress=False, suggest=0, **options)
    finally:
        logging.disable(logging.NOTSET)


def run_trials(trials: Iterable[Trial], folder: Path) -> pd.DataFrame:
    """Run the trials that ``folder`` does not hold yet, and return the rows of all."""
    files = {folder / trial.file_name: trial for trial in trials}
    todo = {path: trial for path, trial in files.items() if not path.exists()}
    with progress_bar("Trials", len(files), len(files) - len(todo)) as bar:
        for path, trial in todo.items():
            rows = trial.run().assign(setting=trial.setting, draw=trial.draw, part=trial.part)
            with atomic_path(path) as temporary:
                rows.to_csv(temporary, index=False, encoding="utf-8")
            bar.update()
    tables = (pd.read_csv(path, dtype={"road_class": "str"}) for path in files)
    return pd.concat(tables, ignore_index=True)
