"""How much an error on each link matters to the advice."""

import numpy as np

from confload.options import SuggestOptions
from confload.results import Estimates

_FAVOUR = 10  # How much more an extrapolated link matters, on request.
# By default, the say of errors in vehicles beside those in proportion. With seeds from 1000, a
# share of 0.2 could lose to random counts in vehicles, and one of 0.3 only tie with them in logs.
_VEHICLE_SHARE = 0.25


def scale_weights(variance: np.ndarray, size: np.ndarray, options: SuggestOptions) -> np.ndarray:
    """Weigh variances of logarithms, so that a share of their sum is that of errors in vehicles.

    Args:
        variance: Of each log load; 0 where it is known.
        size: Each load, in any unit.
        options: Favouring busy roads makes the share 1.

    >>> scale_weights(np.ones(2), np.array([0.0, 9.0]), SuggestOptions()).round(3).tolist()
    [0.75, 1.25]
    """
    share = 1 if "busy" in options.favour else _VEHICLE_SHARE
    return 1 - share + share * size**2 * variance.sum() / (variance @ size**2 or 1)


def favour_weights(estimates: Estimates, options: SuggestOptions) -> np.ndarray:
    """Return a further factor for each link."""
    is_favoured = estimates.extrapolated & ("extrapolated" in options.favour)
    return np.where(is_favoured, _FAVOUR, 1.0)
