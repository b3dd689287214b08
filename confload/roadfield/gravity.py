"""The terms of a gravity model: what the log weights of many trips have in common.

Each column is scaled by its prior sd, so that the parameters θ have a standard normal prior. The
sds were set on Anaheim, Chicago and Winnipeg, by the error on links hidden with seeds from 1000.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from confload.features.matrices import incidence
from confload.features.places import bisect
from confload.features.trips import COST_NOISE, Trips

_ZONE_SD = 0.65  # Of a zone's trips,
_ONE_END_SD = 0.35  # and of its arrivals or its departures alone.
_REGIONS, _REGION_SD = (6, 24), 0.3  # Neighbouring zones are alike in size, at these two scales.
_LEVEL_SD = 3.0  # Of all trips: next to nothing is known of it.
_COST_SD = 0.5  # Of the power of a trip's cost.
_NOISE_LEVEL_SD = 0.7  # How strictly drivers keep to the cheapest route is learned too,
_TRAIT_SD = 0.2  # and so is their taste for each trait of a route.
_SHORTEST = 0.1  # Of the mean cost. It is added before the logarithm.


class Gravity(NamedTuple):
    """The design matrix E = [ends · sizes, tastes], kept in factors since those are far sparser.

    Attributes:
        routes: 1 where a trip uses a link; (links, trips).
        ends: 1 at each trip's origin and at its destination; (trips, 2 × zones).
        sizes: What the parameters of zones and regions add to those; (2 × zones, parameters).
        tastes: The other columns; (trips, parameters).
    """

    routes: sparse.csr_array
    ends: sparse.csr_array
    sizes: sparse.csr_array
    tastes: np.ndarray

    @classmethod
    def of(cls, trips: Trips) -> "Gravity":
        zones = len(trips.zone_places)
        ends = sparse.hstack([incidence(end, zones) for end in (trips.origin, trips.destination)])
        regions = [_REGION_SD * _regions(trips.zone_places, number) for number in _REGIONS]
        both_ends = sparse.hstack([_ZONE_SD * sparse.eye_array(zones), *regions])
        one_end = _ONE_END_SD * sparse.eye_array(2 * zones)
        sizes = sparse.hstack([sparse.vstack([both_ends, both_ends]), one_end])
        log_cost = np.log(trips.cost + _SHORTEST * trips.cost.mean())
        tastes = [
            np.full(len(log_cost), _LEVEL_SD),
            _COST_SD * (log_cost - log_cost.mean()),
            _NOISE_LEVEL_SD * np.eye(len(COST_NOISE))[trips.noise_level],
            _TRAIT_SD * trips.traits,
        ]
        return cls(trips.routes, ends.tocsr(), sizes.tocsr(), np.column_stack(tastes))

    @property
    def parameters(self) -> int:
        return self.sizes.shape[1] + self.tastes.shape[1]

    def log_weights(self, theta: np.ndarray) -> np.ndarray:
        """Return Eθ."""
        of_sizes, of_tastes = np.split(theta, [self.sizes.shape[1]])
        return self.ends @ (self.sizes @ of_sizes) + self.tastes @ of_tastes

    def summed(self, weights: sparse.csr_array) -> np.ndarray:
        """Return ``weights`` times E, for a column per trip."""
        return np.hstack([(weights @ self.ends).toarray() @ self.sizes, weights @ self.tastes])


def _regions(places: np.ndarray, number: int) -> sparse.csr_array:
    """Return which of so many compact regions each zone lies in; (zones, regions)."""
    region = np.empty(len(places), int)
    for label, zones in enumerate(bisect(np.arange(len(places)), places, min(number, len(places)))):
        region[zones] = label
    return incidence(region, number)
