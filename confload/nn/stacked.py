"""What lets runs, folds and ensemble members train as one module and stay independent.

A module is written for one member, with a leading dimension of 1 on every parameter.
:func:`stack` then joins as many as are wanted.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

_ROW_BYTES = 6000  # What a FlowGAE step holds for each link of each member.


def stack(build: Callable[[], nn.Module], seeds: Sequence[int]) -> nn.Module:
    """Build one member per seed, and join their parameters along the first dimension."""
    members = []
    for seed in seeds:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            members.append(build())
    for first, *others in zip(*(member.parameters() for member in members), strict=True):
        first.data = torch.cat([first.data, *(other.data for other in others)])
    return members[0]


def rows_that_fit(device: torch.device, on_cpu: int) -> int:
    """Return how many links times members to work on at once.

    A CPU is fastest on what its cache holds. A GPU takes what fits in half its free memory.
    """
    if device.type != "cuda":
        return on_cpu
    return max(1, torch.cuda.mem_get_info(device)[0] // (2 * _ROW_BYTES))


def by_member(values: Tensor, like: Tensor) -> Tensor:
    """Shape one value per member to broadcast against ``like``."""
    return values.view(-1, *[1] * (like.ndim - 1))


def at_links(outputs: Tensor, index: Tensor | None) -> Tensor:
    """Pick each member's own links from (members, links, outputs); None picks all."""
    if index is None:
        return outputs
    return outputs.mT.gather(2, index[:, None].expand(-1, outputs.shape[2], -1)).mT


def clip_gradients(module: nn.Module, limit: float) -> None:
    """Limit each member's gradient norm on its own; one shared norm would couple them."""
    gradients = [p.grad for p in module.parameters() if p.grad is not None]
    norm = torch.cat([gradient.flatten(1) for gradient in gradients], 1).norm(dim=1)
    factor = (limit / norm).clamp_max(1)
    for gradient in gradients:
        gradient.mul_(by_member(factor, gradient))


class _Narrow(torch.autograd.Function):
    """(x @ weight)ᵀ. Autograd would return x's gradient transposed, and slow all that uses it."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return weight.mT @ x.mT

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        x, weight = ctx.saved_tensors
        gradient = gradient.to(x.dtype)
        return gradient.mT @ weight.mT, (gradient @ x).mT


class Linear(nn.Module):
    """An affine map on (members, rows, channels). ``gain`` scales the initial weights."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        bound = gain / math.sqrt(inputs)
        self.weight = nn.Parameter(torch.empty(1, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(1, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x, self.weight)

    def channels(self, x: Tensor) -> tuple[Tensor, ...]:
        """Return each output channel as (members, rows): for a few, several times faster."""
        bias = self.bias.view(len(x), -1, 1)
        return (_Narrow.apply(x, self.weight.to(x.dtype)) + bias).float().unbind(1)


class Noise:
    """Random draws from a separate stream per member.

    Made afresh from the seeds and the step, so a member draws the same numbers whether it runs
    alone or stacked, on one rank or several, straight through or resumed.

    Args:
        seeds: One per member.
        step: Selects the stream.
        device: Where to draw.
        copies: Each member fills so many rows of the stack, with the streams from ``step`` on.
    """

    def __init__(
        self, seeds: Sequence[int], step: int, device: torch.device, copies: int = 1
    ) -> None:
        self.device = device
        home = torch.device("cpu") if device.type == "meta" else device
        self.generators = [
            torch.Generator(home).manual_seed((seed + stream * 0x9E3779B1) % 2**32)
            for seed in seeds
            for stream in range(step, step + copies)
        ]

    def bytes(self, *shape: int) -> Tensor:
        """Return uniform draws from 0 to 255, of shape (members, *shape).

        One 64-bit draw gives eight, which makes this several times faster than ``torch.rand``.
        """
        size = math.prod(shape)
        layout = (len(self.generators), -(-size // 8))
        words = torch.empty(layout, dtype=torch.int64, device=self.device)
        for row, generator in zip(words, self.generators, strict=True):
            row.random_(-(2**63), None, generator=generator)
        return words.view(torch.uint8)[:, :size].unflatten(1, shape)


def dropout(x: Tensor, rate: float, noise: Noise | None) -> Tensor:
    """Apply inverted dropout at the nearest rate in 256ths, unless there is no ``noise``."""
    cut = min(round(256 * rate), 255)
    if noise is None or cut == 0:
        return x
    return x * noise.bytes(*x.shape[1:]).to(x.dtype).ge_(cut).mul_(256 / (256 - cut))
