"""``confload check``: read everything, train nothing, and say what was understood."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from confload import progress
from confload.datasets.source import open_source, title_of
from confload.declaring import Folder, command
from confload.errors import require
from confload.network import Network
from confload.options import CheckOptions
from confload.reading.counts.zeros import apply_zeros
from confload.reading.review import review
from confload.report.check import render_check
from confload.report.counts import count_report
from confload.writing.atomic import write_text
from confload.writing.intervals import write_csv
from confload.writing.results import CHECK_PAGE, COUNT_REPORT, INTERVALS, ResultFolder


@dataclass(frozen=True, eq=False)
class Check:
    """What :func:`check` returns.

    Attributes:
        network: The network as ``estimate`` would use it.
        count_report: A row per count and link that it covers, as in ``count_report.csv``.
        understood: What was taken for what.
        doubts: What may be wrong, each with its remedy.
    """

    network: Network
    count_report: pd.DataFrame
    understood: list[str]
    doubts: list[str]

    @property
    def summary(self) -> str:
        return "\n".join([*self.understood, *(f"Note: {doubt}" for doubt in self.doubts)])


@command(CheckOptions)
def check(links: Any, out: Folder, options: CheckOptions) -> Check:
    """Read a network and its counts as ``estimate`` would, and report on them without training.

    Args:
        links: A path, a name, a DataFrame, a NetworkX or OSMnx graph, or a PyG ``Data``.
        out: The folder for ``count_report.csv`` and ``check.html``. Without it nothing is written.

    Raises:
        InputError: If the input or the options cannot be used.
    """
    folder = None if out is None else _folder(out, options.overwrite)
    with _messages() as (understood, doubts):
        network = apply_zeros(open_source(links, options, need_counts=False), options.zeros)
        review(network)
    result = Check(network, count_report(network), understood, doubts)
    if folder is not None:
        with folder.staged() as stage:
            write_csv(result.count_report, stage / COUNT_REPORT)
            page = render_check(network, understood, doubts, title_of(links))
            write_text(stage / CHECK_PAGE, page)
    return result


def _folder(out: Any, overwrite: bool) -> ResultFolder:
    """An earlier check is replaced, since checks are repeated until the doubts are gone."""
    folder = ResultFolder(out, (COUNT_REPORT, CHECK_PAGE), overwrite)
    require(
        overwrite or not (folder.path / INTERVALS).exists(),
        f"{folder.path} holds an estimate. Choose another folder, or add --overwrite.",
    )
    return folder


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.understood, self.doubts = list[str](), list[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == progress.__name__:
            return
        kept = self.understood if record.levelno == logging.INFO else self.doubts
        if record.getMessage() not in kept:
            kept.append(record.getMessage())


@contextmanager
def _messages() -> Iterator[tuple[list[str], list[str]]]:
    log, collector = logging.getLogger("confload"), _Collector()
    level = log.level
    log.setLevel(min(log.getEffectiveLevel(), logging.INFO))
    log.addHandler(collector)
    try:
        yield collector.understood, collector.doubts
    finally:
        log.removeHandler(collector)
        log.setLevel(level)
