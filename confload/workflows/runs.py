"""Fit one model, and apply its checkpoint: what ``fit``, ``test`` and ``predict`` do."""

from pathlib import Path

from confload.datasets.named import data_home
from confload.errors import require
from confload.io.atomic import atomic_path, check_writable
from confload.io.intervals import holds_intervals, write_csv
from confload.results import Estimates
from confload.workflows.experiment import Experiment


def fit(experiment: Experiment) -> None:
    trainer, datamodule = experiment.trainer, experiment.datamodule
    # Bad input should stop this process before it starts the other ranks.
    require(len(datamodule.data.roles) == 1, "fit makes one run. For more, use confload benchmark.")
    check_writable(Path(trainer.default_root_dir))
    trainer.fit(experiment.model, datamodule=datamodule, ckpt_path=experiment.config.ckpt_path)


def test(experiment: Experiment) -> None:
    experiment.trainer.test(experiment.model, datamodule=experiment.datamodule, verbose=False)


def predict(experiment: Experiment, output: Path) -> None:
    _check_not_input(output, experiment.inputs)
    trainer = experiment.trainer
    trainer.predict(experiment.model, datamodule=experiment.datamodule, return_predictions=False)
    if trainer.is_global_zero:
        write_csv(experiment.calibration.estimates[0].table, output)


def save_figures(estimates: Estimates, folder: Path) -> None:
    from confload.report.figures import all_figures  # Matplotlib is slow to import.

    for name, figure in all_figures(estimates).items():
        with atomic_path(folder / f"{name}.png") as path:
            figure.savefig(path, format="png")


def _check_not_input(output: Path, inputs: list[Path]) -> None:
    """Refuse an input, or a file in a source folder that is not an earlier result."""
    places = {(home / path).resolve() for path in inputs for home in (Path(), data_home())}
    file = output.resolve()
    in_source = file.parent in places and file.is_file() and not holds_intervals(file)
    require(
        file not in places and not in_source,
        f"{output} is an input of this run. Give --output another name.",
    )
