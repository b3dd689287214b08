"""The σ that scales cp-erc: how far dropout moves each link's prediction."""

from typing import Any, Protocol

import torch
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor

from confload.models.selection import Selection
from confload.nn import Graph, Noise
from confload.nn.precision import full_precision
from confload.nn.stacked import rows_that_fit

_PASS_ROWS = 60_000  # Links times members in one batch of passes.
_FIRST_PASS = 2**30  # Passes draw from streams that training never reaches.


class StackedModel(Protocol):
    """What the passes need of a model."""

    best: Selection
    seeds: list[int]
    ensemble: int

    @property
    def device(self) -> torch.device: ...

    def prepare(self, graph: Graph, copies: int = 1) -> Any: ...


@torch.no_grad()
def dropout_sd(model: StackedModel, graph: Graph, passes: int) -> Tensor:
    """Return the sample sd of the mean output over noisy passes, of shape (splits, links).

    The passes run as further members of the stack, as many at once as fit a budget.
    """
    net, device = model.best.net, model.device
    most = max(1, rows_that_fit(device, _PASS_ROWS) // (graph.num_links * len(model.seeds)))
    copies = max(n for n in range(1, min(most, passes) + 1) if passes % n == 0)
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
