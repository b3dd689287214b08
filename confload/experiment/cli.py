"""LightningCLI: from arguments and YAML to a model, a data module and a trainer."""

import argparse
import json
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from confload.callbacks import Calibration, Dashboard, RunFolder, StepProgress
from confload.data import LoadDataModule
from confload.data.module import PATH_OPTIONS, check_seed
from confload.errors import InputError, require
from confload.experiment.configs import explain, locate_configs, saved_config
from confload.experiment.restoring import restore, stored_config
from confload.experiment.training import TRAINER_DEFAULTS, refused_options
from confload.models import LoadModel
from confload.writing.checkpoint import load_checkpoint


class Experiment(LightningCLI):
    """Builds everything for one command, and leaves running it to the caller.

    With ``--ckpt_path``, the checkpoint's settings go ahead of the user's arguments. Lightning
    alone would take default data settings, and so test on another split.

    Args:
        command: ``fit``, ``test``, ``predict`` or ``benchmark``.
        args: The command's arguments.
    """

    model: LoadModel
    datamodule: LoadDataModule

    def __init__(self, command: str, args: list[str]) -> None:
        self.command = command
        self.checkpoint: dict[str, Any] | None = None
        self.folder: RunFolder | None = None
        super().__init__(
            LoadModel,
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
        if self.command != "benchmark":
            parser.add_argument(
                "--ckpt_path", type=str | None, help="The checkpoint to start from."
            )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        early = argparse.ArgumentParser(parser.prog, add_help=False, allow_abbrev=False)
        early.add_argument("--ckpt_path")
        path = early.parse_known_args(args)[0].ckpt_path
        stored: dict[str, Any] = {"model": "FlowGAE"}
        if path and self.command != "benchmark":
            self.checkpoint = load_checkpoint(path)
            stored = stored_config(self.checkpoint, path, resuming=self.command == "fit")
        try:
            self.config = parser.parse_args(
                [f"--config={json.dumps(stored)}", *locate_configs(args)]
            )
        except argparse.ArgumentError as error:
            raise InputError(explain(error, parser.prog)) from error
        require(
            self.config.get("ckpt_path") == path,
            "give ckpt_path on the command line, not in a config file.",
        )
        check_seed(self.config["seed_everything"])
        limits = [self.config[f"trainer.{name}"] for name in ("max_steps", "max_epochs")]
        require(0 not in limits, "--trainer.max_steps and --trainer.max_epochs cannot be 0.")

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
            self.folder = RunFolder(
                self.calibration, saved_config(self.parser, self.config, self.datamodule)
            )
            callbacks.append(self.folder)
            if options["enable_progress_bar"] is not False and not _has(callbacks, ProgressBar):
                callbacks.append(StepProgress())
        if self.command == "benchmark":
            # A stack of runs stays on one device: the one that its worker names, or the first.
            named = isinstance(options["devices"], list) and len(options["devices"]) == 1
            devices = options["devices"] if named else 1
            options |= {"devices": devices, "strategy": "auto", "logger": False}
        if _has(_listed(options["logger"]), WandbLogger):
            callbacks.append(Dashboard(self.calibration, self.folder))
        options |= {
            "callbacks": callbacks,
            "enable_progress_bar": _has(callbacks, ProgressBar),
            "enable_checkpointing": _has(callbacks, Checkpoint),
        }
        try:
            return Trainer(**options)
        except (MisconfigurationException, ValueError) as error:
            raise refused_options(error) from error


def _listed(option: Any) -> list[Any]:
    """Trainer options take one object, a list of them, or nothing."""
    return option if isinstance(option, list) else [option] if option else []


def _has(objects: list[Any], kind: type) -> bool:
    return any(isinstance(item, kind) for item in objects)
