"""Interval metrics, as pure functions and as torchmetrics."""

from confload.metrics.intervals import (
    Coverage,
    IntervalScore,
    Width,
    covered,
    interval_score,
)
from confload.metrics.slab import WorstSlabCoverage, worst_slab_coverage

__all__ = [
    "Coverage",
    "IntervalScore",
    "Width",
    "WorstSlabCoverage",
    "covered",
    "interval_score",
    "worst_slab_coverage",
]
