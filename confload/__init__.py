"""Loads on the uncounted links of a network, with conformal intervals."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from confload.errors import InputError
from confload.moved import MovedModules

if TYPE_CHECKING:
    from confload.workflows.check import check
    from confload.workflows.estimate import estimate

__all__ = ["InputError", "__version__", "check", "estimate"]
__version__ = "0.1.0"

_PACKAGES = ("callbacks", "conformal", "data", "datasets", "metrics", "models", "nn", "results")

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    # Importing torch takes seconds, and `confload --help` should not wait for it.
    if name in ("check", "estimate"):
        return getattr(importlib.import_module(f"confload.workflows.{name}"), name)
    if name in _PACKAGES:
        return importlib.import_module(f"confload.{name}")
    raise AttributeError(f"module 'confload' has no attribute {name!r}")
