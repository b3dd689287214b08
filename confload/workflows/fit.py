"""``confload fit``: train and calibrate one model."""

from pathlib import Path

from confload.errors import require
from confload.experiment.cli import Experiment
from confload.writing.atomic import check_writable


def fit(experiment: Experiment) -> None:
    trainer, datamodule = experiment.trainer, experiment.datamodule
    require(datamodule.options.runs == 1, "fit makes one run. For more, use confload benchmark.")
    with experiment.stopping.listening(trainer):
        with experiment.roll_call.together():
            if trainer.is_global_zero:
                _prepare(experiment)
        if experiment.checkpoint is not None:
            trainer.ckpt_path = experiment.config.ckpt_path
        with experiment.running():
            trainer.fit(experiment.model, datamodule=datamodule)


def _prepare(experiment: Experiment) -> None:
    check_writable(Path(experiment.trainer.default_root_dir))
    if experiment.checkpoint is None:
        # The launcher starts the other ranks. While they import their libraries, this one reads
        # the data, and packs it for the checkpoints, which they would otherwise wait for.
        launch = getattr(experiment.trainer.strategy.launcher, "launch", lambda read: read())
        launch(experiment.datamodule.preparation.state_dict)
