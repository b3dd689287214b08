"""Keep modules and their names importable from where a release had them."""

import importlib
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# A released module → where its names are looked for now, in order and below ``confload``.
MOVED: dict[str, tuple[str, ...]] = {
    "io": (),
    "io.atomic": ("writing.atomic",),
    "io.attributes": ("reading.attributes",),
    "io.checkpoint": ("writing.checkpoint",),
    "io.columns": ("reading.columns",),
    "io.counts": ("released.io", "reading.columns"),
    "io.geo": ("released.io",),
    "io.graphs": ("formats.graphs",),
    "io.intervals": ("writing.intervals", "writing.layers"),
    "io.links": ("reading.links",),
    "io.nodes": ("reading.nodes",),
    "io.options": ("options",),
    "io.read": ("reading.network",),
    "io.shapes": ("shapes", "coordinates"),
    "io.table": ("formats.table",),
    "io.tabular": ("released.io", "formats.frames"),
    "io.text": ("formats.text",),
    "io.tntp": ("released.io", "formats.tntp"),
    "workflows.baselines": ("benchmarking.baselines",),
    "workflows.experiment": ("experiment.cli", "experiment.configs"),
    "workflows.jobs": ("benchmarking.jobs",),
    "workflows.runs": ("workflows.fit", "workflows.test", "workflows.predict", "report.figures"),
    "workflows.suites": ("benchmarking.suites",),
    "workflows.training": ("experiment.training",),
    "released": ("released.io",),
    "writing.checkpoint": ("data.packing", "callbacks.checkpoint_io"),
    "benchmarking.stations": ("released.benchmarking",),
    "callbacks.spread": ("results.calibration", "models.dropout"),
    "data.continuity": ("features.continuity", "released.field"),
    "data.features": ("features.links", "features.table", "features.attributes", "released.field"),
    "data.module": ("data.options",),
    "data.roads": ("released.field",),
    "data.routes": ("features.routes",),
    "data.tiles": ("roadfield.tiles",),
    "data.traffic": ("features.sketch",),
    "decisions.candidates": ("released.results",),
    "decisions.next_counts": ("released.results",),
    "decisions.residuals": ("released.results",),
    "experiment.default_fit": ("released.results",),
    "experiment.team": ("released.results",),
    "experiment.training": ("cores",),
    "metrics.intervals": ("metrics.modules",),
    "metrics.slab": ("metrics.modules",),
    "models.choice": ("experiment.choice",),
    "models.field": ("released.field",),
    "models.forest": ("released.field",),
    "nn.field": ("released.field",),
    "nn.line_graph": ("features.line_graph",),
    "nn.sparse": ("features.matrices",),
    "report.diagnostics": ("results.diagnostics",),
    "report.figures": ("released.figures",),
    "report.metrics": ("workflows.metrics",),
    "report.standards": ("results.standards",),
    "results.checks": ("released.results",),
    "results.table": ("released.results",),
    "routing": ("features.routing",),
    "workflows.benchmark": ("benchmarking.run",),
    "workflows.result": ("workflows.answering", "released.results"),
    "reading.links": ("released.counts", "reading.build"),
    "reading.network": ("released.counts", "reading.files"),
    "reading.counts": ("released.counts", "reading.counts.placing"),
    "reading.matching": ("released.matching", "reading.matching.choice"),
}
_READING_STEPS = {
    "network": "attributes directions modes nodes repeats snapping tags topology",
    "counts": "groups loads values zeros",
    "matching": "headings keys matches position road_names roads totals",
}
MOVED |= {
    f"reading.{step}": (f"released.{package}", f"reading.{package}.{step}")
    for package, steps in _READING_STEPS.items()
    for step in steps.split()
}


def former_names(module: str) -> Callable[[str], Any]:
    """Return a module-level ``__getattr__`` that finds a name wherever ``MOVED`` says."""

    def find(name: str) -> Any:
        if not name.startswith("__") and not _has_submodule(module, name):
            for home in MOVED[module.removeprefix("confload.")]:
                with suppress(AttributeError):
                    return getattr(importlib.import_module(f"confload.{home}"), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def _has_submodule(module: str, name: str) -> bool:
    """Python asks a package for a submodule as an attribute, before it imports it."""
    return hasattr(sys.modules[module], "__path__") and find_spec(f"{module}.{name}") is not None


class MovedModules:
    """An import hook that answers for each module in ``MOVED`` whose file is gone."""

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
        vars(module)["__getattr__"] = former_names(module.__name__)
