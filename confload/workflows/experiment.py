"""LightningCLI: from arguments and YAML to a model, a data module and a trainer."""

import argparse
import json
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

import confload
from confload.callbacks import Calibration, Dashboard, RunFolder, StepProgress
from confload.callbacks.calibration import UNCALIBRATED
from confload.data import LoadDataModule
from confload.data.module import PATH_OPTIONS, check_seed
from confload.errors import InputError, MissingFileError, require
from confload.io.checkpoint import load_checkpoint
from confload.models import LoadModel
from confload.workflows.training import TRAINER_DEFAULTS, refused_options

log = logging.getLogger(__name__)

_CHATTER = re.compile("Union subtypes|^Subtypes|^Errors:|NoneType|^Given value type|NestedArg")
_RESUMED = ("max_steps", "max_epochs", "precision", "default_root_dir")
_FREE_DATA_OPTIONS = (*PATH_OPTIONS, "patch_links", "halo")


def find_config(name: str) -> Path:
    """Return a config's path. ``configs/...`` also finds the ones that ship with the package."""
    package = Path(confload.__file__).parent
    folders = (package, package.parent) if name.startswith("configs/") else ()
    for path in (Path(name), *(folder / name for folder in folders)):
        if path.exists():
            return path
    raise MissingFileError(f"there is no config file {name}. Check the path.")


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
            stored = self._stored_config(self.checkpoint, path)
        try:
            self.config = parser.parse_args(
                [f"--config={json.dumps(stored)}", *_locate_configs(args)]
            )
        except argparse.ArgumentError as error:
            raise InputError(_explain(error, parser.prog)) from error
        require(
            self.config.get("ckpt_path") == path,
            "give ckpt_path on the command line, not in a config file.",
        )
        check_seed(self.config["seed_everything"])
        limits = [self.config[f"trainer.{name}"] for name in ("max_steps", "max_epochs")]
        require(0 not in limits, "--trainer.max_steps and --trainer.max_epochs cannot be 0.")

    def _stored_config(self, checkpoint: dict[str, Any], path: str) -> dict[str, Any]:
        data = dict(checkpoint["datamodule_hyper_parameters"])
        model = {
            "class_path": checkpoint["model_class"],
            "init_args": dict(checkpoint["hyper_parameters"]),
        }
        stored = {"model": model, "data": data, "seed_everything": data["seed"]}
        if self.command != "fit":
            require(checkpoint["callbacks"].get("Calibration"), f"{path}: {UNCALIBRATED}")
        elif config := yaml.safe_load(checkpoint.get("config", "")):
            stored["trainer"] = {name: config["trainer"][name] for name in _RESUMED}
            stored["calibration"] = config["calibration"]
        return stored

    def after_instantiate_classes(self) -> None:
        if self.checkpoint is None:
            return
        stored = self.checkpoint["datamodule_hyper_parameters"]
        for name, value in _changes(stored, self.datamodule.hparams):
            require(
                name in _FREE_DATA_OPTIONS,
                f"data.{name} is {value!r}, but the checkpoint was fitted with "
                f"{stored[name]!r}. Drop the option, or fit again.",
            )
        self.datamodule.load_state_dict(self.checkpoint[type(self.datamodule).__qualname__])
        self.calibration.load_state_dict(self.checkpoint["callbacks"].get("Calibration", {}))
        try:
            self.model.on_load_checkpoint(self.checkpoint)
            self.model.load_state_dict(self.checkpoint["state_dict"])
        except RuntimeError as error:
            raise InputError(
                "the model's options do not fit the checkpoint's weights. Drop them, or fit again."
            ) from error
        for name, value in _changes(self.checkpoint["hyper_parameters"], self.model.hparams):
            log.warning(
                "model.%s is %r, but the checkpoint's weights were fitted with %r.",
                *(name, value, self.checkpoint["hyper_parameters"][name]),
            )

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
            self.folder = RunFolder(self.calibration, self._saved_config())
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

    def _saved_config(self) -> str:
        """Return a config that repeats this fit from any folder."""
        config = self.config.clone()
        config.pop("ckpt_path", None)
        for name in PATH_OPTIONS:
            config[f"data.{name}"] = self.datamodule.hparams[name]
        config["trainer.default_root_dir"] = str(
            Path(config["trainer.default_root_dir"] or ".").resolve()
        )
        # By way of JSON, because YAML refuses the string enums in some of Lightning's defaults.
        text = self.parser.dump(config, "json", skip_validation=True, skip_unset=False)
        return yaml.safe_dump(json.loads(text), sort_keys=False, allow_unicode=True)


def _changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the given options that differ from the stored ones. A tuple equals a list."""
    return [
        (name, value)
        for name, value in given.items()
        if name in stored
        and json.dumps(stored[name], default=str) != json.dumps(value, default=str)
    ]


def _listed(option: Any) -> list[Any]:
    """Trainer options take one object, a list of them, or nothing."""
    return option if isinstance(option, list) else [option] if option else []


def _has(objects: list[Any], kind: type) -> bool:
    return any(isinstance(item, kind) for item in objects)


def _locate_configs(args: list[str]) -> list[str]:
    located: list[str] = []
    for arg in args:
        if arg.startswith("--config="):
            arg = f"--config={find_config(arg.removeprefix('--config='))}"
        elif located[-1:] in (["--config"], ["-c"]):
            arg = str(find_config(arg))
        located.append(arg)
    return located


def _explain(error: argparse.ArgumentError, program: str) -> str:
    """Shorten jsonargparse's message, and add the remedy."""
    lines = (line.strip(" -") for line in str(error).splitlines())
    message = " ".join(dict.fromkeys(line for line in lines if line and not _CHATTER.search(line)))
    message = re.sub(r"<class '(\w+)'>|typing\.Literal", r"\1", message)[:400].rstrip(".")
    models = " The models are GAE, DiGAE, LGNN and FlowGAE." if 'key "model"' in message else ""
    return f"{message}.{models} See {program} --help."
