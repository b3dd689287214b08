"""How the errors of uncounted sites hang together."""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from confload.decisions.importance import scale_weights
from confload.features.matrices import row_means
from confload.nn.precision import full_precision
from confload.options import SuggestOptions
from confload.roadfield.demand import Demand
from confload.roadfield.evidence import site_pairs
from confload.roadfield.process import GaussianProcess
from confload.roadfield.sites import Sites
from confload.roadfield.tiles import nearest

_CONTEXT = 400  # The counts nearest to a district, which are all that shape its covariance.
# Of the variance, for the fitted flows. With seeds from 1000, half as much lost to random counts in
# vehicles on Anaheim, and gained little in logs.
_ROUTE_SHARE = 0.3


@torch.no_grad()
def field_covariance(
    process: GaussianProcess, sites: Sites, members: np.ndarray, variance: np.ndarray
) -> Tensor:
    """Return the covariance of new counts at ``members``, scaled to have this ``variance``.

    It depends on the other counts' places, and not on their loads.
    """
    counted = nearest(sites.position, sites.counted, members, _CONTEXT)
    both, n = np.concatenate([counted, members]), len(counted)
    with full_precision(torch.device("cpu")):
        joint = process.count_covariance(site_pairs(sites, both, both))
        factor = torch.linalg.cholesky(joint[:n, :n].double())
        cross = joint[:n, n:].double()
        explained = torch.linalg.solve_triangular(factor, cross, upper=False).float()
        covariance = torch.addmm(joint[n:, n:], explained.T, explained, alpha=-1)
    scale = (torch.tensor(variance).float() / covariance.diagonal()).sqrt()
    return covariance.mul_(scale).mul_(scale[:, None])


def with_routes(
    field: Tensor,
    demand: Demand,
    links: sparse.csr_array,
    favour: np.ndarray,
    options: SuggestOptions,
) -> Tensor:
    """Mix the fitted flows' covariance into the field's, and keep the sum of the variances.

    Args:
        field: The covariance of some sites, already weighted by their importance.
        demand: The fitted trips.
        links: A row for each of those sites, with a 1 at its links.
        favour: Each link's further weight.
        options: They say how much errors in vehicles matter.
    """
    means = row_means(links)
    routes = demand.covariance(means)
    weights = scale_weights(routes.diagonal(), means @ demand.sizes, options) * (links @ favour)
    routes *= np.sqrt(np.outer(weights, weights))
    if routes.trace() <= 0:  # No trip passes here.
        return field
    return field.lerp(torch.tensor(routes / routes.trace()).float() * field.trace(), _ROUTE_SHARE)
