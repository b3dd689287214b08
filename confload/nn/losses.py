"""Losses in two stages: sums over links, which add up across ranks, and then the total."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor


def pinball(error: Tensor, level: float) -> Tensor:
    """Return ρ_τ(e) = max(τe, (τ − 1)e).

    >>> pinball(torch.tensor([2.0, -2.0]), 0.25)
    tensor([0.5000, 1.5000])
    """
    return error * ((error.detach() > 0) + (level - 1))


class Loss(ABC):
    """A loss per member, from outputs (members, links, 3) and targets (members, links)."""

    @abstractmethod
    def sums(self, outputs: Tensor, target: Tensor, mask: Tensor) -> Tensor:
        """Return sums over the masked links, of shape (members, terms)."""

    @abstractmethod
    def total(self, sums: Tensor) -> Tensor:
        """Combine the sums of all ranks into one loss per member."""


def _errors(outputs: Tensor, target: Tensor, mask: Tensor) -> tuple[Tensor, ...]:
    return ((target[:, None] - outputs.mT) * mask[:, None]).unbind(1)


@dataclass
class FrobeniusPinball(Loss):
    """The paper's ‖ŷ − y‖_F + Σ ρ_{α/2}(y − lo) + Σ ρ_{1−α/2}(y − hi), each term weighted."""

    alpha: float
    weights: tuple[float, float, float] = (1.0, 1.0, 1.0)

    def sums(self, outputs: Tensor, target: Tensor, mask: Tensor) -> Tensor:
        mean, lower, upper = _errors(outputs, target, mask)
        terms = mean * mean, pinball(lower, self.alpha / 2), pinball(upper, 1 - self.alpha / 2)
        return torch.stack([term.sum(1) for term in terms], 1)

    def total(self, sums: Tensor) -> Tensor:
        # The norm is not a sum over shards, so the root comes after they are added.
        squares, lower, upper = sums.unbind(1)
        a, b, c = self.weights
        return a * squares.clamp_min(1e-12).sqrt() + b * lower + c * upper


@dataclass
class FocusedPinball(Loss):
    """The mean over links of c·ln(1 + ℓ/c), ℓ = ½ρ_½(y − ŷ) + ρ_{α/2}(y − lo) + ρ_{1−α/2}(y − hi).

    The logarithm stops a few hopeless links from widening the intervals of all links like them.
    Calibration has α of misses to spend, and they are best spent on those. With no ``focus`` c,
    the loss is the mean of ℓ.
    """

    alpha: float
    focus: float | None

    def sums(self, outputs: Tensor, target: Tensor, mask: Tensor) -> Tensor:
        median, lower, upper = _errors(outputs, target, mask)
        loss = (
            median.abs() / 4 + pinball(lower, self.alpha / 2) + pinball(upper, 1 - self.alpha / 2)
        )
        if self.focus is not None:
            loss = self.focus * (loss / self.focus).log1p()
        return torch.stack([loss.sum(1), mask.sum(1)], 1)

    def total(self, sums: Tensor) -> Tensor:
        return sums[:, 0] / sums[:, 1].clamp_min(1)
