"""Every function and class of a release still imports from where it was."""

import importlib
from pathlib import Path

import pytest

LISTS = sorted((Path(__file__).parents[1] / "formats").glob("*_names.txt"))
RELEASED = [line.split() for path in LISTS for line in path.read_text().splitlines()]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line[0])
def test_a_released_name_still_imports(line):
    module = importlib.import_module(line[0])
    assert [name for name in line[1:] if not hasattr(module, name)] == []
