"""Keep modules importable from where a release had them."""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A former module → the modules that hold its names now, all below ``confload``.
MOVED = {
    "io": (),
    "io.atomic": ("writing.atomic",),
    "io.attributes": ("reading.attributes",),
    "io.checkpoint": ("writing.checkpoint",),
    "io.columns": ("reading.columns",),
    "io.counts": ("released", "reading.columns"),
    "io.geo": ("released",),
    "io.graphs": ("formats.graphs",),
    "io.intervals": ("writing.intervals", "writing.layers"),
    "io.links": ("reading.links",),
    "io.nodes": ("reading.nodes",),
    "io.options": ("options",),
    "io.read": ("reading.network",),
    "io.shapes": ("shapes", "coordinates"),
    "io.table": ("formats.table",),
    "io.tabular": ("released", "formats.frames"),
    "io.text": ("formats.text",),
    "io.tntp": ("released", "formats.tntp"),
    "workflows.baselines": ("benchmarking.baselines",),
    "workflows.experiment": ("experiment.cli", "experiment.configs"),
    "workflows.jobs": ("benchmarking.jobs",),
    "workflows.runs": ("workflows.fit", "workflows.test", "workflows.predict", "report.figures"),
    "workflows.suites": ("benchmarking.suites",),
    "workflows.training": ("experiment.training",),
}


class MovedModules:
    """An import hook that answers for each module in ``MOVED``."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if package != "confload" or former not in MOVED:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=not MOVED[former])

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__.removeprefix("confload.")]):
            names = vars(importlib.import_module(f"confload.{home}"))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})
