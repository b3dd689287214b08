"""Keep each split's best weights, and tell when each has stopped improving."""

import copy
import math

import torch
from torch import Tensor, nn

from confload.nn.stacked import by_member


class Selection(nn.Module):
    """A frozen copy of a stacked network, updated split by split.

    Lightning's ``ModelCheckpoint`` and ``EarlyStopping`` watch one number. Stacked runs each
    have their own best step, and must not notice one another.

    Args:
        net: The network in training.
        splits: How many splits it holds. Ensemble members of one split are kept together.
        tolerance: Later weights are preferred while their loss is within this share of the least.
        patience: A split stops after so many steps without being kept.
    """

    loss: Tensor
    step: Tensor
    stopped: Tensor

    def __init__(self, net: nn.Module, splits: int, tolerance: float, patience: int | None) -> None:
        super().__init__()
        self.net = copy.deepcopy(net).requires_grad_(False)
        self.tolerance, self.patience = tolerance, patience or math.inf
        self.register_buffer("loss", torch.full((splits,), math.inf))
        self.register_buffer("step", torch.zeros(splits, dtype=torch.long))
        self.register_buffer("stopped", torch.zeros(splits, dtype=torch.bool))

    def update(self, net: nn.Module, loss: Tensor, step: int) -> Tensor:
        """Consider the weights that gave ``loss``, and return which splits were kept."""
        keep = (loss <= self.loss * (1 + self.tolerance)) & ~self.stopped
        for kept, current in zip(self.net.parameters(), net.parameters(), strict=True):
            members = keep.repeat_interleave(len(kept) // len(keep))
            kept.copy_(torch.where(by_member(members, kept), current, kept))
        self.loss.copy_(torch.where(keep, torch.minimum(loss, self.loss), self.loss))
        self.step.masked_fill_(keep, step)
        self.stopped |= step - self.step >= self.patience
        return keep
