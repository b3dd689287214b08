"""The ε that cp-erc adds to a model's σ."""

import torch
from torch import Tensor

from confload.data import Role
from confload.data.dataset import LoadData
from confload.models.dropout import dropout_sd

__all__ = ["choose_epsilon", "dropout_sd"]


def choose_epsilon(data: LoadData, mean: Tensor, sigma: Tensor, alpha: float) -> Tensor:
    """Return the ε of each split that gives the narrowest intervals on its validation links."""
    error = (mean - torch.tensor(data.target, device=mean.device)).abs()
    factors = torch.logspace(-2, 2, 9).to(mean.device)  # MPS has no kernel for it.
    chosen = []
    for i, val in enumerate(torch.tensor(data.has(Role.VAL), device=mean.device)):
        candidates = factors * (sigma[i].mean() + 1e-6)
        if not val.any():
            chosen.append(candidates[len(factors) // 2])
            continue
        spread = sigma[i, val] + candidates[:, None]
        d = (error[i, val] / spread).quantile(1 - alpha, dim=1)
        chosen.append(candidates[(d * spread.mean(1)).argmin()])
    return torch.stack(chosen)[:, None]
