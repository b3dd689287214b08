"""A first guess with no learned weights: a ridge regression, and its residuals spread around."""

import operator

import torch
from torch import Tensor

from confload.nn.precision import full_precision
from confload.nn.sparse import SparseMatrix

WALK_STEPS = (2, 6, 20)  # Diffusion steps after which residuals are read off.
_PENALTY = 30.0  # Of the ridge: as if so many counts said that no feature matters.
_PRIOR_EVIDENCE = 0.02  # Draws a local mean to 0 where hardly any walk meets a count.


class FirstGuess:
    """Gives each link's trend, residual and :func:`nearby` residuals; (members, links, channels).

    Outside training nothing is hidden, so every validation and dropout pass asks for the same. On
    the CPU that answer is kept. A GPU has no room for those of all patches.
    """

    def __init__(self) -> None:
        self._kept: tuple[tuple[Tensor, ...], Tensor] | None = None

    def __call__(self, walk: SparseMatrix, features: Tensor, load: Tensor, known: Tensor) -> Tensor:
        asked, may_keep = (features, load, known), load.is_cpu and not torch.is_grad_enabled()
        if may_keep and self._kept and all(map(operator.is_, asked, self._kept[0])):
            return self._kept[1]
        with torch.no_grad(), full_precision(load.device):
            constant = torch.ones_like(features[:, :1])
            trend = ridge_trend(torch.cat([features, constant], 1), load, known)
            residual = (load - trend) * known
            own = torch.stack([trend, residual], -1)
            guess = torch.cat([own, nearby(walk, residual, known)], -1)
        if may_keep:
            self._kept = asked, guess
        return guess


def ridge_trend(features: Tensor, load: Tensor, known: Tensor) -> Tensor:
    """Regress the known loads on the features, and return the fit for every link.

    Args:
        features: Shape (links, features), with a constant column.
        load: Shape (members, links), and 0 where not known.
        known: 1 or 0, of the same shape.
    """
    gram = (features.T * known[:, None]) @ features
    gram.diagonal(dim1=1, dim2=2).add_(_PENALTY)
    return torch.linalg.solve_ex(gram, load @ features).result @ features.T


def nearby(walk: SparseMatrix, values: Tensor, known: Tensor) -> Tensor:
    """Return, for each length of walk, the local mean of the known values and its evidence.

    Layers see three links far. Where counts are scarce, the nearest is often further away.
    """
    members = len(values)
    # Members as channels, because all share the one matrix.
    state = torch.cat([values * known, known]).T[None]
    found = []
    for step in range(1, WALK_STEPS[-1] + 1):
        state = walk @ state
        if step in WALK_STEPS:
            total, evidence = state[0].T.split(members)
            found += [total / (evidence + _PRIOR_EVIDENCE), evidence.sqrt()]
    return torch.stack(found, -1)
