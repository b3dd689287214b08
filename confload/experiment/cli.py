"""LightningCLI: from arguments and YAML to a model, a data module and a trainer."""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from confload import slurm
from confload.callbacks import Calibration, Dashboard, RunFolder, StepProgress
from confload.callbacks.dashboard import prepare_wandb
from confload.callbacks.resuming import NewSettings
from confload.callbacks.stopping import Stopping
from confload.data import LoadDataModule
from confload.data.options import check_seed
from confload.data.source_check import PATH_OPTIONS
from confload.errors import InputError, require
from confload.experiment.configs import explain, locate_configs, saved_config
from confload.experiment.restoring import changed_options, restore, stored_config
from confload.experiment.trainer import make_trainer
from confload.experiment.training import TRAINER_DEFAULTS
from confload.models.task import LoadTask
from confload.writing.checkpoint import load_checkpoint

log = logging.getLogger(__name__)


class Experiment(LightningCLI):
    """Builds everything for one command, and leaves running it to the caller.

    With ``--ckpt_path``, the checkpoint's settings go ahead of the user's arguments. Lightning
    alone would take default data settings, and so test on another split.

    Args:
        command: ``fit``, ``test``, ``predict`` or ``benchmark``.
        args: The command's arguments.
    """

    model: LoadTask
    datamodule: LoadDataModule

    def __init__(self, command: str, args: list[str]) -> None:
        self.command = command
        self.checkpoint: dict[str, Any] | None = None
        self.folder: RunFolder | None = None
        super().__init__(
            LoadTask,
            LoadDataModule,
            save_config_callback=None,
            trainer_defaults=TRAINER_DEFAULTS
            | ({"devices": "auto"} if command == "benchmark" else {}),
            seed_everything_default=0,
            parser_kwargs={"prog": f"confload {command}", "exit_on_error": False},
            subclass_mode_model=True,
            args=args,
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_class_arguments(Calibration, "calibration")
        parser.add_argument(
            "--wandb_metrics_only",
            type=bool,
            default=False,
            nargs="?",
            const=True,
            help="Send W&B nothing but metrics: no counts, names, paths or checkpoint.",
        )
        if self.command != "benchmark":
            parser.add_argument(
                "--ckpt_path", type=str | None, help="The checkpoint to start from."
            )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        early = argparse.ArgumentParser(parser.prog, add_help=False, allow_abbrev=False)
        early.add_argument("--ckpt_path")
        path = early.parse_known_args(args)[0].ckpt_path
        self._parse(parser, args, path if self.command != "benchmark" else None)
        require(
            self.config.get("ckpt_path") == path,
            "give ckpt_path on the command line, not in a config file.",
        )
        self._job = slurm.run_mark(args) if self.command == "fit" else ""
        root = Path(self.config["trainer.default_root_dir"] or ".")
        if requeued := slurm.requeued_checkpoint(root, self._job):
            log.info("The job was requeued, so it resumes from %s.", requeued)
            self._parse(parser, [*args, f"--ckpt_path={requeued}"], str(requeued))
        check_seed(self.config["seed_everything"])
        limits = [self.config[f"trainer.{name}"] for name in ("max_steps", "max_epochs")]
        require(0 not in limits, "--trainer.max_steps and --trainer.max_epochs cannot be 0.")

    def _parse(self, parser: LightningArgumentParser, args: list[str], path: str | None) -> None:
        stored: dict[str, Any] = {"model": "FlowGAE"}
        if path:
            self.checkpoint = load_checkpoint(path)
            stored = stored_config(self.checkpoint, path, resuming=self.command == "fit")
        try:
            self.config = parser.parse_args(
                [f"--config={json.dumps(stored)}", *locate_configs(args)]
            )
        except argparse.ArgumentError as error:
            raise InputError(explain(error, parser.prog)) from error

    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except InputError:
            raise
        except (ValueError, ImportError, MisconfigurationException) as error:
            raise InputError(f"the options cannot be met: {error}") from error

    def after_instantiate_classes(self) -> None:
        if self.checkpoint is not None:
            restore(self.checkpoint, self.model, self.datamodule, self.calibration)

    @property
    def inputs(self) -> list[Path]:
        """The files and folders that this command reads."""
        paths = [self.config.ckpt_path, *(self.datamodule.hparams[name] for name in PATH_OPTIONS)]
        return [Path(path) for path in paths if path]

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        self.calibration: Calibration = self.config_init["calibration"]
        options = {**self.config_init["trainer"], **kwargs}
        callbacks: list[Callback] = [*_listed(options["callbacks"]), self.calibration]
        if self.command == "fit":
            config = saved_config(self.parser, self.config, self.datamodule)
            self.folder = RunFolder(self.calibration, config, job=self._job)
            callbacks.append(self.folder)
            if self.checkpoint is not None and changed_options(self.checkpoint, self.model):
                callbacks.append(NewSettings())
            if options["enable_progress_bar"] is not False and not _has(callbacks, ProgressBar):
                callbacks.append(StepProgress())
        if self.command == "benchmark":
            # A stack of runs stays on one device: the one that its worker names, or the first.
            named = isinstance(options["devices"], list) and len(options["devices"]) == 1
            devices = options["devices"] if named else 1
            options |= {"devices": devices, "strategy": "auto", "logger": False}
        metrics_only = self.config["wandb_metrics_only"]
        if _has(_listed(self.config_init["trainer.logger"]), WandbLogger):
            prepare_wandb(metrics_only, self.command)
        if _has(_listed(options["logger"]), WandbLogger):
            callbacks.append(Dashboard(self.calibration, self.folder, metrics_only))
            options["enable_autolog_hparams"] &= not metrics_only
        options |= {
            "callbacks": [*callbacks, Stopping(self.folder)],
            "enable_progress_bar": _has(callbacks, ProgressBar),
            "enable_checkpointing": _has(callbacks, Checkpoint),
        }
        return make_trainer(**options)


def _listed(option: Any) -> list[Any]:
    """Trainer options take one object, a list of them, or nothing."""
    return option if isinstance(option, list) else [option] if option else []


def _has(objects: list[Any], kind: type) -> bool:
    return any(isinstance(item, kind) for item in objects)
