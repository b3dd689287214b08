"""``confload fit``: train and calibrate one model."""

from pathlib import Path

from confload.errors import require
from confload.experiment.cli import Experiment
from confload.writing.atomic import check_writable


def fit(experiment: Experiment) -> None:
    trainer, datamodule = experiment.trainer, experiment.datamodule
    # Bad input should stop this process before it starts the other ranks.
    require(len(datamodule.data.roles) == 1, "fit makes one run. For more, use confload benchmark.")
    check_writable(Path(trainer.default_root_dir))
    trainer.fit(experiment.model, datamodule=datamodule, ckpt_path=experiment.config.ckpt_path)
