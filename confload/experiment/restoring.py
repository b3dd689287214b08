"""Take a checkpoint's settings and state, and refuse options that contradict them."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from confload.callbacks.calibration import UNCALIBRATED, Calibration
from confload.callbacks.run_folder import root_beside
from confload.conformal import METHODS, Method
from confload.data.module import LoadDataModule
from confload.data.source_check import PATH_OPTIONS
from confload.errors import InputError, require
from confload.experiment.lineage import import_subclass
from confload.models.task import LoadTask
from confload.writing.checkpoint import damaged

log = logging.getLogger(__name__)

_RESUMED = ("max_steps", "max_epochs", "precision")
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, yaml.YAMLError)
_FREE_DATA_OPTIONS = (*PATH_OPTIONS, "patch_links", "halo")


def stored_config(checkpoint: dict[str, Any], path: str, resuming: bool) -> dict[str, Any]:
    """Return the settings to take from a checkpoint. It is data, and may be anybody's."""
    try:
        data = dict(checkpoint["datamodule_hyper_parameters"])
        arguments = dict(checkpoint["hyper_parameters"])
        state = dict(checkpoint["callbacks"].get("Calibration") or {})
        stored: dict[str, Any] = {"data": data, "seed_everything": data["seed"]}
        if resuming and (config := yaml.safe_load(checkpoint.get("config", ""))):
            stored["trainer"] = {name: config["trainer"][name] for name in _RESUMED}
            stored["calibration"] = dict(config["calibration"])
        plain = json.dumps([stored, arguments])
        model = checkpoint["model_class"]
    except _MALFORMED as error:
        raise damaged(path) from error
    require(resuming or state, f"{path}: {UNCALIBRATED}")
    # The parser would import and build whatever stands under such a key.
    require('class_path"' not in plain, f"{path} names a class among its settings. Fit again.")
    import_subclass(model, LoadTask, path)
    for method in (state.get("method"), stored.get("calibration", {}).get("method")):
        if method is not None and str(method) not in METHODS:
            import_subclass(method, Method, path)
    data |= {name: None for name in PATH_OPTIONS if not _may_open(data.get(name))}
    data["reading"] = None  # Its options are merged already, and a file could name further paths.
    if resuming:
        stored.setdefault("trainer", {})["default_root_dir"] = str(root_beside(Path(path)))
    return stored | {"model": {"class_path": model, "init_args": arguments}}


def _may_open(path: object) -> bool:
    """Keep away from other machines' shares, devices, pipes and folders that are closed to us."""
    if not isinstance(path, str) or path.replace("\\", "/").startswith("//"):
        return False
    try:
        found = Path(path).expanduser()
        return not found.exists() or found.is_file() or found.is_dir()
    except (OSError, RuntimeError, ValueError):
        return False


def restore(
    checkpoint: dict[str, Any],
    model: LoadTask,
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
    try:
        datamodule.load_state_dict(checkpoint[type(datamodule).__qualname__])
    except InputError:
        raise
    except _MALFORMED as error:
        raise damaged("the checkpoint") from error
    calibration.load_state_dict(checkpoint["callbacks"].get("Calibration", {}))
    try:
        model.on_load_checkpoint(checkpoint)
        model.load_state_dict(checkpoint["state_dict"])
    except (RuntimeError, *_MALFORMED) as error:
        raise InputError(
            "the model's options do not fit the checkpoint's weights. Drop them, or fit again."
        ) from error
    for name, value in changed_options(checkpoint, model):
        log.warning(
            "model.%s is %r, but the checkpoint's weights were fitted with %r.",
            *(name, value, checkpoint["hyper_parameters"][name]),
        )


def changed_options(checkpoint: dict[str, Any], model: LoadTask) -> list[tuple[str, Any]]:
    return _changes(checkpoint["hyper_parameters"], model.hparams)


def _changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the given options that differ from the stored ones. A tuple equals a list."""
    return [
        (name, value)
        for name, value in given.items()
        if name in stored
        and json.dumps(stored[name], default=str) != json.dumps(value, default=str)
    ]
