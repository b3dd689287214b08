"""Run ``confload selftest``. Its workers import torch, and this process does not."""

from argparse import Namespace
from functools import partial

from confload.errors import require
from confload.selftest.comparison import selftest
from confload.selftest.trials import TRIALS


def run(options: Namespace, rest: list[str]) -> int:
    require(options.timeout > 0, f"--timeout must be positive, got {options.timeout:g}.")
    names = [name for name in TRIALS if name in options.trials]
    return 0 if selftest(names, options.timeout, partial(print, flush=True)) else 1
