"""What every model has to beat: the quantiles of the training loads."""

import numpy as np

from confload.data import Role
from confload.data.dataset import LoadData


def constant_predictions(data: LoadData, run: int, alpha: float) -> np.ndarray:
    """Return each fold's median, lower and upper quantile, and a spread of 1; (4, folds, 1)."""
    loads = (data.target[roles == Role.TRAIN] for roles in data.roles[run])
    rows = [[*np.quantile(load, [0.5, alpha / 2, 1 - alpha / 2]), 1] for load in loads]
    return np.array(rows, np.float32).T[..., None]
