"""Find, save and explain the YAML configs of LightningCLI."""

import argparse
import json
import re
from pathlib import Path

import yaml
from jsonargparse import ArgumentParser, Namespace

import confload
from confload.data.module import PATH_OPTIONS, LoadDataModule
from confload.errors import MissingFileError

_CHATTER = re.compile("Union subtypes|^Subtypes|^Errors:|NoneType|^Given value type|NestedArg")


def find_config(name: str) -> Path:
    """Return a config's path. ``configs/...`` also finds the ones that ship with the package."""
    package = Path(confload.__file__).parent
    folders = (package, package.parent) if name.startswith("configs/") else ()
    for path in (Path(name), *(folder / name for folder in folders)):
        if path.exists():
            return path
    raise MissingFileError(f"there is no config file {name}. Check the path.")


def locate_configs(args: list[str]) -> list[str]:
    located: list[str] = []
    for arg in args:
        if arg.startswith("--config="):
            arg = f"--config={find_config(arg.removeprefix('--config='))}"
        elif located[-1:] in (["--config"], ["-c"]):
            arg = str(find_config(arg))
        located.append(arg)
    return located


def saved_config(parser: ArgumentParser, config: Namespace, datamodule: LoadDataModule) -> str:
    """Return a config that repeats this fit from any folder."""
    config = config.clone()
    config.pop("ckpt_path", None)
    for name in PATH_OPTIONS:
        config[f"data.{name}"] = datamodule.hparams[name]
    config["trainer.default_root_dir"] = str(
        Path(config["trainer.default_root_dir"] or ".").resolve()
    )
    # By way of JSON, because YAML refuses the string enums in some of Lightning's defaults.
    text = parser.dump(config, "json", skip_validation=True, skip_unset=False)
    return yaml.safe_dump(json.loads(text), sort_keys=False, allow_unicode=True)


def explain(error: argparse.ArgumentError, program: str) -> str:
    """Shorten jsonargparse's message, and add the remedy."""
    lines = (line.strip(" -") for line in str(error).splitlines())
    message = " ".join(dict.fromkeys(line for line in lines if line and not _CHATTER.search(line)))
    message = re.sub(r"<class '(\w+)'>|typing\.Literal", r"\1", message)[:400].rstrip(".")
    models = (
        " The models are GAE, DiGAE, LGNN, FlowGAE and RoadField."
        if 'key "model"' in message
        else ""
    )
    return f"{message}.{models} See {program} --help."
