"""The road field's second stage: extremely randomised trees that correct it and size its errors."""

from typing import NamedTuple

import numpy as np

from confload.data.roads import Roads

_TRUST = 0.5  # The share of the field's mean that is taken as it is. The trees learn the rest.
_SPREAD = 0.6  # The trees' say in the size of an error. The field's sd has the rest.
_MOST_COUNTS = 20_000
_ROWS = 100_000  # Sites predicted at once.


class Opinion(NamedTuple):
    """The field's view of every site. A counted site's own station is left out of it."""

    mean: np.ndarray
    sd: np.ndarray


def refine(
    features: np.ndarray, field: Opinion, known: np.ndarray, load: np.ndarray, trees: int, seed: int
) -> np.ndarray:
    """Return each site's centre and its typical errors below and above; shape (sites, 3).

    Trees disagree where counts on similar roads do, and on the side where those stray. That is a
    better guide to the error than a second forest fitted to the residuals.

    Args:
        features: Shape (sites, features).
        field: The first stage.
        known: The sites to learn from. They keep the field's opinion, which never saw their load.
        load: Standardised loads, read only where ``known``.
        trees: The size of the forest.
        seed: Seeds the forest.
    """
    from sklearn.ensemble import ExtraTreesRegressor  # Slow to import, and unused by checkpoints.

    def inputs(rows: np.ndarray | slice) -> np.ndarray:
        return np.column_stack([features[rows], field.mean[rows], field.sd[rows]])

    rows = np.random.default_rng(seed).permutation(np.flatnonzero(known))[:_MOST_COUNTS]
    mean, sd = field.mean[rows], field.sd[rows]
    surprise = (load[rows] - mean) / sd
    # A count that is far off may be wrong, so it is both drawn in and weighted down.
    target = (1 - _TRUST) * mean + surprise.clip(-4, 4) * sd
    weight = 1 / (sd**2 * np.maximum(1, 0.9 + surprise**2 / 10))
    forest = ExtraTreesRegressor(trees, max_features=0.3, min_samples_leaf=2, random_state=seed)
    forest.fit(inputs(rows), target, weight)

    found = np.empty((len(features), 3), np.float32)
    for first in range(0, len(features), _ROWS):
        part = slice(first, first + _ROWS)
        x, sd = inputs(part), field.sd[part]
        votes = np.array([tree.predict(x, check_input=False) for tree in forest], np.float32)
        centre = votes.mean(axis=0)
        found[part, 0] = _TRUST * field.mean[part] + centre
        for column, side in ((1, centre - votes), (2, votes - centre)):
            stray = np.sqrt(4 * np.square(side.clip(0)).mean(axis=0) + (0.15 * sd) ** 2)
            found[part, column] = stray**_SPREAD * sd ** (1 - _SPREAD)
    found[known] = np.column_stack([field.mean, field.sd, field.sd])[known]
    return found


def directional_excess(roads: Roads, excess: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Estimate by how much each link exceeds the mean of its road's two directions.

    It is a ridge regression on the link's leaning, and on the other known links of its stroke.
    """
    total, others = (np.bincount(roads.stroke, v)[roads.stroke] - v for v in (excess, known))
    x = np.column_stack([roads.leaning, total / (others + 1) / excess[known].std()])
    gram = x[known].T @ x[known] + 20 * np.eye(x.shape[1])
    return x @ np.linalg.solve(gram, x[known].T @ excess[known])
