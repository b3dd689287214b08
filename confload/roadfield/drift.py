"""An external drift: the part of the prior mean that follows the flows of fitted trips.

The process then models only what those flows leave unexplained. On a travel model's loads that is
worth about an eighth of the RMSE in logs. On real counts it is worth nothing, so they get no drift.
"""

from typing import NamedTuple

import numpy as np

from confload.features.matrices import incidence, row_means
from confload.roadfield.sites import Sites

# Set on Anaheim, Chicago and Winnipeg, by the error on links hidden with seeds from 1000.
_FLOORS = (0.003, 0.1)  # Of the mean load. One logarithm tells empty links, the other busy ones.
_FLOW_RIDGE, _FEATURE_RIDGE = 3.0, 100.0  # In counts. The flows get the first claim on the loads.
_COPIES = 3  # A tree's split sees three tenths of the columns, and should seldom miss the flows.


class Drift(NamedTuple):
    """What one split's fitted flows say.

    Attributes:
        shift: What they add to each link's prior mean, on the model's scale.
        features: Columns for the forest, with a row per site.
    """

    shift: np.ndarray
    features: np.ndarray

    @classmethod
    def of(cls, sites: Sites, flows: np.ndarray, target: np.ndarray) -> "Drift":
        """Regress the ``target``, where it is not NaN, on log flows and the sites' features.

        No link's flow may have seen its own load, or the flows would get too much say.
        """
        known, logs = ~np.isnan(target), np.log(flows[:, None] + _FLOORS)
        spread = logs[known].std(axis=0)
        logs = (logs - logs[known].mean(axis=0)) / np.where(spread > 1e-6, spread, np.inf)
        others = sites.features.values[sites.of_link[known]]
        x = np.hstack([logs[known], others - others.mean(axis=0)])
        ridge = np.repeat([_FLOW_RIDGE, _FEATURE_RIDGE], [len(_FLOORS), others.shape[1]])
        y = target[known] - target[known].mean()
        slopes = np.linalg.solve(x.T @ x + np.diag(ridge), x.T @ y)[: len(_FLOORS)]
        by_site = row_means(incidence(sites.of_link, len(sites)).T) @ logs
        return cls(logs @ slopes, np.tile(by_site, _COPIES).astype(np.float32))
