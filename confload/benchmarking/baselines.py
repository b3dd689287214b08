"""What a graph model has to beat: no model at all, and gradient-boosted quantile trees."""

import numpy as np
import torch
from sklearn.ensemble import HistGradientBoostingRegressor

from confload.conformal import Predictions
from confload.data import Role
from confload.data.dataset import LoadData
from confload.results import Estimates

TREE_METHODS = ("cp", "cqr", "cqr-erc")


def boosted_trees(data: LoadData, run: int, alpha: float, by: str | None) -> Estimates:
    """Fit a mean and two quantiles on FlowGAE's link features plus the endpoints' coordinates."""
    x, y = np.hstack([data.features, data.endpoint_features]), data.target
    train, val = (data.roles[run, 0] == role for role in (Role.TRAIN, Role.VAL))
    stopping = {"X_val": x[val], "y_val": y[val]} if val.any() else {}
    outputs = []
    for level in (None, alpha / 2, 1 - alpha / 2):
        trees = HistGradientBoostingRegressor(
            loss="squared_error" if level is None else "quantile",
            quantile=level,
            learning_rate=0.05,
            max_iter=500 if stopping else 200,
            max_leaf_nodes=15,
            min_samples_leaf=int(np.clip(train.sum() // 20, 5, 20)),
            early_stopping=bool(stopping),
            n_iter_no_change=30,
            random_state=int(data.seeds[run, 0]),
        )
        outputs.append(trees.fit(x[train], y[train], **stopping).predict(x))
    mean, lower, upper = torch.tensor(np.array(outputs), dtype=torch.float32)[:, None]
    return Estimates(
        data, run, Predictions(mean, lower, upper, torch.ones_like(mean)), alpha, "cqr", by
    )
