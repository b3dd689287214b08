"""Share a two-way site's estimate between its two links."""

import numpy as np

from confload.roadfield.sites import Sites

_RIDGE = 20  # In counts: with fewer on two-way roads, the directions are hardly told apart.


def directional_excess(sites: Sites, excess: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Estimate by how much each link exceeds the mean of its road's two directions.

    It is a ridge regression on the link's direction features, and on the mean ``excess`` of the
    other ``known`` links of its stroke.
    """

    def rest_of_stroke(values: np.ndarray) -> np.ndarray:
        return np.bincount(sites.stroke, values)[sites.stroke] - values

    along = rest_of_stroke(excess) / (rest_of_stroke(known) + 1)
    x = np.column_stack([sites.direction_features, along / excess[known].std()])
    gram = x[known].T @ x[known] + _RIDGE * np.eye(x.shape[1])
    return x @ np.linalg.solve(gram, x[known].T @ excess[known])
