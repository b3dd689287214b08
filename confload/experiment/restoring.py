"""Take a checkpoint's settings and state, and refuse options that contradict them."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import yaml

from confload.callbacks.calibration import UNCALIBRATED, Calibration
from confload.data.module import PATH_OPTIONS, LoadDataModule
from confload.errors import InputError, require
from confload.models import LoadModel

log = logging.getLogger(__name__)

_RESUMED = ("max_steps", "max_epochs", "precision", "default_root_dir")
_FREE_DATA_OPTIONS = (*PATH_OPTIONS, "patch_links", "halo")


def stored_config(checkpoint: dict[str, Any], path: str, resuming: bool) -> dict[str, Any]:
    data = dict(checkpoint["datamodule_hyper_parameters"])
    model = {
        "class_path": checkpoint["model_class"],
        "init_args": dict(checkpoint["hyper_parameters"]),
    }
    stored = {"model": model, "data": data, "seed_everything": data["seed"]}
    if not resuming:
        require(checkpoint["callbacks"].get("Calibration"), f"{path}: {UNCALIBRATED}")
    elif config := yaml.safe_load(checkpoint.get("config", "")):
        stored["trainer"] = {name: config["trainer"][name] for name in _RESUMED}
        stored["calibration"] = config["calibration"]
    return stored


def restore(
    checkpoint: dict[str, Any],
    model: LoadModel,
    datamodule: LoadDataModule,
    calibration: Calibration,
) -> None:
    stored = checkpoint["datamodule_hyper_parameters"]
    for name, value in _changes(stored, datamodule.hparams):
        require(
            name in _FREE_DATA_OPTIONS,
            f"data.{name} is {value!r}, but the checkpoint was fitted with "
            f"{stored[name]!r}. Drop the option, or fit again.",
        )
    datamodule.load_state_dict(checkpoint[type(datamodule).__qualname__])
    calibration.load_state_dict(checkpoint["callbacks"].get("Calibration", {}))
    try:
        model.on_load_checkpoint(checkpoint)
        model.load_state_dict(checkpoint["state_dict"])
    except RuntimeError as error:
        raise InputError(
            "the model's options do not fit the checkpoint's weights. Drop them, or fit again."
        ) from error
    for name, value in _changes(checkpoint["hyper_parameters"], model.hparams):
        log.warning(
            "model.%s is %r, but the checkpoint's weights were fitted with %r.",
            *(name, value, checkpoint["hyper_parameters"][name]),
        )


def _changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the given options that differ from the stored ones. A tuple equals a list."""
    return [
        (name, value)
        for name, value in given.items()
        if name in stored
        and json.dumps(stored[name], default=str) != json.dumps(value, default=str)
    ]
