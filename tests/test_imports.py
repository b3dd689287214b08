"""Imports run one way. The contracts are in pyproject.toml."""

import graphlib
import subprocess
import sys
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]


def test_a_package_imports_only_from_those_before_it():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert checked.returncode == 0, checked.stdout
    assert " 0 broken" in checked.stdout


def test_no_module_is_part_of_a_cycle():
    graph = grimp.build_graph("confload", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    del imports["confload"]  # The public names, which are looked up on first use.
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)
