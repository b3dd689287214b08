"""The σ + ε that scales cp-erc: how far dropout moves each link's prediction."""

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor

from confload.data import Role
from confload.data.dataset import LoadData
from confload.models import LoadModel
from confload.nn import Graph, Noise
from confload.nn.precision import full_precision

_PASS_ROWS = 200_000  # Links times members in one batch of passes.
_FIRST_PASS = 2**30  # Passes draw from streams that training never reaches.


@torch.no_grad()
def dropout_sd(model: LoadModel, graph: Graph, passes: int) -> Tensor:
    """Return the sample sd of the mean output over noisy passes, of shape (splits, links).

    The passes run as further members of the stack, as many at once as fit a budget.
    """
    net, device = model.best.net, model.device
    most = max(1, _PASS_ROWS // (graph.num_links * len(model.seeds)))
    copies = max(n for n in range(1, most + 1) if passes % n == 0)
    inputs = move_data_to_device(model.prepare(graph, copies), device)
    weights = {name: p.repeat_interleave(copies, 0) for name, p in net.named_parameters()}

    def draw(first: int) -> Tensor:
        noise = Noise(model.seeds, _FIRST_PASS + first, device, copies)
        with full_precision(device):
            outputs = torch.func.functional_call(net, weights, (inputs, noise))
        return outputs[..., 0].unflatten(0, (-1, model.ensemble, copies)).mean(1)

    # Moments about the first batch's mean do not cancel in single precision.
    batch = draw(0)
    origin = batch.mean(1, keepdim=True)
    total, squares = torch.zeros_like(origin[:, 0]), (batch - origin).square().sum(1)
    for first in range(copies, passes, copies):
        deviation = draw(first) - origin
        total += deviation.sum(1)
        squares += deviation.square().sum(1)
    return ((squares - total**2 / passes).clamp_min(0) / (passes - 1)).sqrt()


def choose_epsilon(data: LoadData, mean: Tensor, sigma: Tensor, alpha: float) -> Tensor:
    """Return the ε of each split that gives the narrowest intervals on its validation links."""
    error = (mean - torch.tensor(data.target, device=mean.device)).abs()
    factors = torch.logspace(-2, 2, 9, device=mean.device)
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
