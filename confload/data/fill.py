"""The δ-filled weighted adjacency, as one weight per link."""

from typing import Literal

import numpy as np

Delta = Literal["zero", "min", "mean", "bootstrap"] | float


def fill_weights(load: np.ndarray, known: np.ndarray, delta: Delta, seed: int) -> np.ndarray:
    """Return the loads where ``known`` and δ elsewhere. Only known loads are read.

    >>> fill_weights(np.array([1.0, 9.0, 3.0]), np.array([True, False, True]), "mean", seed=0)
    array([1., 2., 3.])
    """
    seen = load[known]
    fill: float | np.ndarray
    match delta:
        case "zero":
            fill = 0.0
        case "min":
            fill = seen.min()
        case "mean":
            fill = seen.mean()
        case "bootstrap":
            fill = np.random.default_rng(seed).choice(seen, len(load))
        case _:
            fill = float(delta)
    return np.where(known, load, fill)
