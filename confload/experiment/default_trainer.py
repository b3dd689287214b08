"""The trainer that ``estimate`` uses."""

from lightning.pytorch import Trainer

from confload.callbacks import Calibration, StepProgress
from confload.experiment.training import TRAINER_DEFAULTS
from confload.options import EstimateOptions
from confload.writing.checkpoint import CheckpointIO


def default_trainer(calibration: Calibration, options: EstimateOptions) -> Trainer:
    return Trainer(
        **TRAINER_DEFAULTS,
        accelerator=options.device,
        max_steps=options.steps or -1,
        callbacks=[calibration, *([StepProgress()] if options.progress else [])],
        plugins=[CheckpointIO()],
        enable_checkpointing=False,
        enable_progress_bar=options.progress,
    )
