"""``confload fit``: train and calibrate one model."""

from pathlib import Path

from confload.errors import require
from confload.experiment.cli import Experiment
from confload.ranks import await_first, borrowed_cores
from confload.writing.atomic import check_writable


def fit(experiment: Experiment) -> None:
    trainer, datamodule = experiment.trainer, experiment.datamodule
    require(datamodule.options.runs == 1, "fit makes one run. For more, use confload benchmark.")
    with experiment.stopping.listening(trainer):
        with experiment.roll_call.together():
            if trainer.is_global_zero:
                _prepare(experiment)
        await_first(trainer)
        if experiment.checkpoint is not None:
            trainer.ckpt_path = experiment.config.ckpt_path
        with experiment.running():
            trainer.fit(experiment.model, datamodule=datamodule)


def _prepare(experiment: Experiment) -> None:
    trainer = experiment.trainer
    check_writable(Path(trainer.default_root_dir))
    if experiment.checkpoint is not None:
        return
    # The data is packed for the checkpoints too, which the other ranks would otherwise wait for.
    read = experiment.datamodule.preparation.state_dict
    if (launcher := trainer.strategy.launcher) is None:
        read()
    else:  # It starts the other ranks, which import their libraries meanwhile.
        launcher.launch(borrowed_cores(trainer.num_devices)(read))
