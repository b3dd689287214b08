"""``confload test``: measure a checkpoint on its test links."""

from confload.experiment.cli import Experiment


def test(experiment: Experiment) -> None:
    with experiment.running():
        experiment.trainer.test(experiment.model, datamodule=experiment.datamodule, verbose=False)
