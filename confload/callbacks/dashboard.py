"""Send a finished run to Weights & Biases."""

import logging
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from confload.callbacks.calibration import Calibration
from confload.callbacks.run_folder import RunFolder
from confload.models.task import LoadTask
from confload.report.summary import method_table

log = logging.getLogger(__name__)

_MAX_ROWS = 10_000  # W&B cuts longer tables off.
# What the W&B client gathers by itself: the command, paths, host, git state and printed text.
_NOTHING_ELSE: dict[str, Any] = {
    "console": "off",
    "disable_code": True,
    "disable_git": True,
    "disable_job_creation": True,
    "host": "hidden",
    "save_code": False,
    "x_disable_machine_info": True,
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_save_requirements": False,
}


def prepare_wandb(metrics_only: bool, command: str) -> None:
    """Before a run begins, say what it will send, or keep the client from gathering anything."""
    if metrics_only:
        import wandb

        wandb.setup(wandb.Settings(**_NOTHING_ELSE))
        log.info("W&B gets the metrics, and nothing else.")
        return
    counts = ", intervals with their counts and street names, maps" * (command != "benchmark")
    log.info(
        "W&B gets the metrics, settings with local paths, printed output%s%s. If the counts are "
        "licensed, add --wandb_metrics_only.",
        *(counts, " and the checkpoint, which holds every count" * (command == "fit")),
    )


class Dashboard(Callback):
    """Logs the settings, method comparison, intervals, figures and checkpoint to a WandbLogger.

    With ``metrics_only``, it logs the method comparison alone.
    """

    def __init__(
        self, calibration: Calibration, folder: RunFolder | None = None, metrics_only: bool = False
    ) -> None:
        self.calibration, self.folder, self.metrics_only = calibration, folder, metrics_only

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # The last hook, so that best.ckpt exists.
        assert isinstance(pl_module, LoadTask)
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger) and trainer.is_global_zero:
                self._send(logger, pl_module, self.folder.path if self.folder else None)

    def _send(self, logger: WandbLogger, model: LoadTask, folder: Path | None) -> None:
        # Here, so that runs without W&B do not wait for these imports.
        import wandb

        from confload.report.figures import all_figures, reliability_plot

        logger.log_table("methods", dataframe=method_table(self.calibration.metrics))
        if self.metrics_only:
            return
        estimates = self.calibration.estimates[0]
        logger.log_hyperparams(
            {"model_class": type(model).__name__, "data": dict(model.datamodule.hparams)}
        )
        held_out_first = estimates.table.sort_values(
            "split", key=lambda s: s != "test", kind="stable"
        )
        figures = all_figures(estimates)
        if estimates.bounds[1].isfinite().all():
            figures["reliability"] = reliability_plot(estimates)
        logger.experiment.log(
            {"intervals": wandb.Table(dataframe=held_out_first.head(_MAX_ROWS))}
            | {f"figures/{name}": wandb.Image(figure) for name, figure in figures.items()}
        )
        if folder is not None:
            artifact = wandb.Artifact(f"model-{logger.experiment.id}", type="model")
            artifact.add_file(str(folder / "best.ckpt"))
            logger.experiment.log_artifact(artifact)
