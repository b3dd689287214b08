"""``confload predict``: write a checkpoint's intervals for every link."""

from pathlib import Path

from confload.datasets.named import data_home
from confload.errors import require
from confload.experiment.cli import Experiment
from confload.writing.intervals import holds_intervals, write_csv


def predict(experiment: Experiment, output: Path) -> None:
    _check_not_input(output, experiment.inputs)
    trainer = experiment.trainer
    trainer.predict(experiment.model, datamodule=experiment.datamodule, return_predictions=False)
    if trainer.is_global_zero:
        write_csv(experiment.calibration.estimates[0].table, output)


def _check_not_input(output: Path, inputs: list[Path]) -> None:
    """Refuse an input, or a file in a source folder that is not an earlier result."""
    places = {(home / path).resolve() for path in inputs for home in (Path(), data_home())}
    file = output.resolve()
    in_source = file.parent in places and file.is_file() and not holds_intervals(file)
    require(
        file not in places and not in_source,
        f"{output} is an input of this run. Give --output another name.",
    )
