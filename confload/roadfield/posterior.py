"""The posterior of a Gaussian process (Rasmussen and Williams, 2006), robust to wrong counts."""

from typing import NamedTuple

import torch
from torch import Tensor

from confload.roadfield.kernels import NOISE_FLOOR
from confload.roadfield.process import solve

_STUDENT_DEGREES = 4.0  # Of the noise. Four is the usual choice in robust regression.


class Posterior(NamedTuple):
    """What the counts y say, given their covariance K and each one's outlier variance d.

    Attributes:
        precision: P = (K + diag d)⁻¹.
        weights: α = Py.
        outlier_variance: d.
    """

    precision: Tensor
    weights: Tensor
    outlier_variance: Tensor

    @classmethod
    def given(cls, covariance: Tensor, y: Tensor) -> "Posterior":
        """Take in the counts. One that is at odds with the others gets noise of its own.

        With its leave-one-out variance v and z-score z, that is v·(z² − 1)₊ / (2ν + 2): half of
        one reweighting step under Student noise with ν degrees of freedom.
        """
        precision, weights, _ = solve(covariance, y)
        variance = 1 / precision.diagonal()
        squared_z = weights.square() * variance
        outlier_variance = variance * (squared_z - 1).relu() / (2 * _STUDENT_DEGREES + 2)
        precision, weights, _ = solve(covariance + outlier_variance.diag(), y)
        return cls(precision, weights, outlier_variance)

    def predict(self, cross: Tensor, variance: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean kᵀα and the sd √(k₀ − kᵀPk + σ²) of a new count at each site.

        Args:
            cross: k, the covariance of the sites with the counts; (sites, counts).
            variance: k₀, their prior variance.
            noise: σ², their noise variance.
        """
        explained = (cross @ self.precision * cross).sum(1)
        return cross @ self.weights, ((variance - explained).relu() + noise).sqrt()

    def leave_station_out(
        self, y: Tensor, same_station: Tensor, added_noise: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """Return the mean and sd of each count, given those of all other stations.

        For a station's block B of P, they are y − B⁻¹α and the root of diag B⁻¹ − d, less any noise
        that was added for this count alone.
        """
        covariance, residual, _ = solve(self.precision * same_station, self.weights)
        variance = covariance.diagonal() - self.outlier_variance - added_noise
        return y - residual, torch.sqrt(variance.clamp_min(NOISE_FLOOR / 2))
