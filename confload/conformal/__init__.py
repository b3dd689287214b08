"""Conformal calibration on plain tensors. Nothing here knows of graphs or models."""

from confload.conformal.calibrator import Calibrator
from confload.conformal.methods import METHODS, Band, Method, Predictions, get_method, uses_spread
from confload.conformal.quantile import (
    TooFewCountsWarning,
    conformal_quantile,
    conformal_rank,
    counts_needed,
)

__all__ = [
    "METHODS",
    "Band",
    "Calibrator",
    "Method",
    "Predictions",
    "TooFewCountsWarning",
    "conformal_quantile",
    "conformal_rank",
    "counts_needed",
    "get_method",
    "uses_spread",
]
