"""The Gaussian process of one split: its kernels added up, and the marginal likelihood."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from confload.roadfield.kernels import (
    NOISE_FLOOR,
    Amplitude,
    LinearKernel,
    MaternKernel,
    Pairs,
    PartitionKernel,
    SpatialKernel,
    WhiteNoise,
)
from confload.roadfield.partitions import PARTITIONS

_CONSTANT = 1.0  # The variance of the constant kernel: the prior mean may be off by about one sd.
_JITTER = 1e-4  # Added to a diagonal, in proportion, when rounding defeats the factorisation.


class GaussianProcess(nn.Module):
    """k(x, x′) = 1 + linear + Matérn + a(x)·a(x′)·(partition + spatial + noise)."""

    def __init__(self, features: int, partitions: int = len(PARTITIONS)) -> None:
        super().__init__()
        self.linear = LinearKernel(features)
        self.matern = MaternKernel(features)
        self.partition = PartitionKernel(partitions)
        self.spatial = SpatialKernel()
        self.noise = WhiteNoise()
        self.amplitude = Amplitude(features)

    @classmethod
    def mean_of(cls, processes: Sequence["GaussianProcess"]) -> "GaussianProcess":
        """Return the process, on the CPU, whose parameters are the mean of theirs."""
        states = [process.state_dict() for process in processes]
        mean = cls(len(processes[0].amplitude.weight))
        mean.load_state_dict({k: torch.stack([s[k] for s in states]).mean(0) for k in states[0]})
        return mean

    def covariance(self, pairs: Pairs) -> Tensor:
        """Return k without the noise, of shape (rows, columns)."""
        amplitudes = torch.outer(self.amplitude(pairs.rows), self.amplitude(pairs.columns))
        local = amplitudes * (self.partition(pairs) + self.spatial(pairs))
        return _CONSTANT + self.linear(pairs) + self.matern(pairs) + local

    def variance(self, features: Tensor) -> Tensor:
        """Return the diagonal of :meth:`covariance`."""
        local = self.partition.variance() + self.spatial.variance()
        smooth = _CONSTANT + self.linear.diagonal(features) + self.matern.variance()
        return smooth + self.amplitude(features).square() * local

    def noise_variance(self, features: Tensor) -> Tensor:
        return self.amplitude(features).square() * self.noise.variance() + NOISE_FLOOR / 2

    def count_covariance(self, pairs: Pairs, added_noise: Tensor | float = 0.0) -> Tensor:
        """Return K, the covariance with noise of counts that are paired with themselves."""
        return self.covariance(pairs) + (self.noise_variance(pairs.rows) + added_noise).diag()

    def penalty(self) -> Tensor:
        """Return the parameters' negative log prior."""
        terms = (self.linear, self.matern, self.partition, self.spatial, self.noise, self.amplitude)
        return torch.stack([term.penalty() for term in terms]).sum()


def negative_log_likelihood(covariance: Tensor, y: Tensor) -> Tensor:
    """Return ½·yᵀK⁻¹y + ½·ln|K|, which lacks only the constant.

    >>> negative_log_likelihood(torch.eye(2), torch.tensor([3.0, 4.0]))
    tensor(12.5000)
    """
    with torch.no_grad():
        precision, weights, log_determinant = solve(covariance, y)
        value = (y @ weights + log_determinant) / 2
        # By K it is ½·(K⁻¹ − ααᵀ), far cheaper than autograd through the factorisation.
        gradient = torch.addr(precision, weights, weights, beta=0.5, alpha=-0.5)
    surrogate = (gradient * covariance).sum()
    return value + (surrogate - surrogate.detach())


def solve(matrix: Tensor, vector: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return a positive definite matrix's inverse, that times ``vector``, and its log det."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed:  # When many sites are nearly alike.
        jittered = matrix + (_JITTER * matrix.diagonal()).diag()
        factor = torch.linalg.cholesky_ex(jittered).L.nan_to_num(1.0)
    weights = torch.cholesky_solve(vector[:, None], factor)[:, 0]
    return torch.cholesky_inverse(factor), weights, 2 * factor.diagonal().log().sum()
