"""A Gaussian process over road sites, with a stack of hyperparameters."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

_NOISE_FLOOR = 0.002  # Of the loads' variance. It keeps single-precision factorisations sound.
_TAILS = 4.0  # Degrees of freedom of the Student noise by which a count is doubted.
_LOCAL = -3.2  # The prior log variance of each local term.


class Sites(NamedTuple):
    """Features (sites, features) and positions (sites, dimensions)."""

    features: Tensor
    place: Tensor


class Evidence(NamedTuple):
    """Counted sites.

    Attributes:
        sites: What and where they are.
        kinship: How they are related, by kind; (kinds, sites, sites). The last kind is stations.
        known: 1 where a member may see the load; (members, sites).
        load: Standardised loads there, and 0 elsewhere; (members, sites).
    """

    sites: Sites
    kinship: Tensor
    known: Tensor
    load: Tensor


class Posterior(NamedTuple):
    """The inverse covariance of the known loads, its product with them, and the doubt in each."""

    precision: Tensor
    weights: Tensor
    doubt: Tensor


class FieldNet(nn.Module):
    """The covariance of standardised loads.

    It adds a linear and a Matérn kernel on the features, each with a relevance per feature, and
    local terms: one per kind of kinship, one in space, and noise. The size of the local terms
    depends on the features, so that quiet roads may vary more than motorways.
    """

    def __init__(self, features: int, kinds: int) -> None:
        super().__init__()
        self.relevance = nn.Parameter(torch.zeros(1, 2, 1, features))
        self.reach = nn.Parameter(torch.zeros(1, 3, 1, 1))
        self.smooth = nn.Parameter(torch.full((1, 1, 1), -1.5))
        self.local = nn.Parameter(torch.full((1, kinds + 2), _LOCAL))
        self.amplitude = nn.Parameter(torch.zeros(1, features))

    def penalty(self) -> Tensor:
        """Return each member's negative log prior."""
        squares = self.relevance.square().sum((1, 2, 3)) / 1.5**2
        squares += self.amplitude.square().sum(1) / 0.5**2
        return (squares + (self.local - _LOCAL).square().sum(1) / 2**2) / 2

    def _embed(self, sites: Sites) -> tuple[Tensor, Tensor, Tensor]:
        scales = (self.relevance + self.reach[:, :2]).exp() / sites.features.shape[1] ** 0.5
        amplitude = (0.1 * self.amplitude @ sites.features.T).clamp(-1.5, 1.5).exp()
        return 0.55 * scales[:, 0] * sites.features, 1.2 * scales[:, 1] * sites.features, amplitude

    def covariance(self, rows: Sites, columns: Sites, kinship: Tensor) -> Tensor:
        """Return the covariance without noise, of shape (members, rows, columns)."""
        (line, point, size), (lines, points, sizes) = self._embed(rows), self._embed(columns)
        norms = point.square().sum(2, keepdim=True) + points.square().sum(2)[:, None]
        apart = torch.baddbmm(norms, point, points.mT, alpha=-2).clamp_min(1e-8).sqrt()
        away = torch.cdist(rows.place, columns.place, compute_mode="donot_use_mm_for_euclid_dist")
        variances = self.local.exp()
        spatial = (away * (-self.reach[:, 2]).exp().div(-0.3)).exp() * variances[:, -2, None, None]
        local = torch.tensordot(variances[:, :-2], kinship, 1) + spatial
        smooth = (1 + apart) * (self.smooth - apart).exp()
        return torch.baddbmm(1 + smooth + size[..., None] * sizes[:, None] * local, line, lines.mT)

    def variance(self, sites: Sites) -> tuple[Tensor, Tensor]:
        """Return the diagonal of :meth:`covariance`, and the noise; (members, sites) each."""
        (line, _, size), variances = self._embed(sites), self.local.exp()
        local = size.square() * variances[:, :-1].sum(1, keepdim=True)
        noise = size.square() * (0.3 * variances[:, -1:] + _NOISE_FLOOR) + _NOISE_FLOOR / 2
        return 1 + line.square().sum(2) + self.smooth[:, 0].exp() + local, noise

    def joint(self, x: Evidence) -> Tensor:
        """The covariance of the counts, in which those that a member may not see stand alone."""
        seen = self.covariance(x.sites, x.sites, x.kinship) * (
            x.known[..., None] * x.known[:, None]
        )
        return seen + torch.diag_embed(self.variance(x.sites)[1] * x.known + 1 - x.known)

    def forward(self, x: Evidence) -> Tensor:
        """Return each member's negative log marginal likelihood, less its constant."""
        joint = self.joint(x)
        with torch.no_grad():
            precision, weights, log_determinant = _solve(joint, x.load)
            value = ((x.load * weights).sum(1) + log_determinant) / 2
            gradient = (precision - weights[..., None] * weights[:, None]) / 2
        # The gradient is known in closed form, and far cheaper than through the factorisation.
        carrier = (gradient * joint).sum((1, 2))
        return value + (carrier - carrier.detach())

    def condition(self, x: Evidence) -> Posterior:
        """Take in the counts. One that is at odds with the others gets noise of its own."""
        joint = self.joint(x)
        precision, weights, _ = _solve(joint, x.load)
        variance = 1 / precision.diagonal(dim1=1, dim2=2)
        doubt = ((weights.square() * variance - 1) / (2 * _TAILS + 2)).relu() * variance
        return Posterior(*_solve(joint + torch.diag_embed(doubt), x.load)[:2], doubt)

    def predict(
        self, sites: Sites, kinship: Tensor, x: Evidence, posterior: Posterior
    ) -> tuple[Tensor, Tensor]:
        """Return the mean and sd of a new count at each site; (members, sites) each."""
        shared = self.covariance(sites, x.sites, kinship) * x.known[:, None]
        prior, noise = self.variance(sites)
        explained = (shared @ posterior.precision * shared).sum(2)
        mean = (shared @ posterior.weights[..., None])[..., 0]
        return mean, ((prior - explained).relu() + noise).sqrt()


def left_out(x: Evidence, posterior: Posterior) -> tuple[Tensor, Tensor]:
    """Return the mean and sd of each known count, given those of all other stations."""
    within, shift, _ = _solve(posterior.precision * x.kinship[-1], posterior.weights)
    variance = within.diagonal(dim1=1, dim2=2) - posterior.doubt
    return x.load - shift, variance.clamp_min(_NOISE_FLOOR / 2).sqrt()


def _solve(matrix: Tensor, vector: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return a positive definite matrix's inverse, that times ``vector``, and its log det."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed.any():  # Rounding, when many sites are nearly alike. A little more noise mends it.
        jitter = 1e-4 * matrix.diagonal(dim1=1, dim2=2) * (failed > 0)[:, None]
        factor = torch.linalg.cholesky_ex(matrix + torch.diag_embed(jitter)).L.nan_to_num(1.0)
    weights = torch.cholesky_solve(vector[..., None], factor)[..., 0]
    return torch.cholesky_inverse(factor), weights, 2 * factor.diagonal(dim1=1, dim2=2).log().sum(1)
