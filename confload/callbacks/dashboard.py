"""Send a finished run to Weights & Biases."""

from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from confload.callbacks.calibration import Calibration
from confload.callbacks.run_folder import RunFolder
from confload.models import LoadModel
from confload.report.summary import method_table

_MAX_ROWS = 10_000  # W&B cuts longer tables off.


class Dashboard(Callback):
    """Logs the settings, method comparison, intervals, figures and checkpoint to a WandbLogger."""

    def __init__(self, calibration: Calibration, folder: RunFolder | None = None) -> None:
        self.calibration, self.folder = calibration, folder

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # The last hook, so that best.ckpt exists.
        assert isinstance(pl_module, LoadModel)
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger) and trainer.is_global_zero:
                self._send(logger, pl_module, self.folder.path if self.folder else None)

    def _send(self, logger: WandbLogger, model: LoadModel, folder: Path | None) -> None:
        # Here, so that runs without W&B do not wait for these imports.
        import wandb

        from confload.report.figures import all_figures, reliability_plot

        estimates = self.calibration.estimates[0]
        logger.log_hyperparams(
            {"model_class": type(model).__name__, "data": dict(model.datamodule.hparams)}
        )
        held_out_first = estimates.table.sort_values(
            "split", key=lambda s: s != "test", kind="stable"
        )
        tables = {
            "methods": method_table(self.calibration.metrics),
            "intervals": held_out_first.head(_MAX_ROWS),
        }
        figures = all_figures(estimates)
        if estimates.bounds[1].isfinite().all():
            figures["reliability"] = reliability_plot(estimates)
        logger.experiment.log(
            {name: wandb.Table(dataframe=table) for name, table in tables.items()}
            | {f"figures/{name}": wandb.Image(figure) for name, figure in figures.items()}
        )
        if folder is not None:
            artifact = wandb.Artifact(f"model-{logger.experiment.id}", type="model")
            artifact.add_file(str(folder / "best.ckpt"))
            logger.experiment.log_artifact(artifact)
