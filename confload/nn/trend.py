"""A first guess with no learned weights: a ridge regression, and its residuals spread around."""

import torch
from torch import Tensor

from confload.nn.sparse import SparseMatrix

WALK_STEPS = (2, 6, 20)  # Diffusion steps after which residuals are read off.
_PENALTY = 30.0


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
            found += [total / (evidence + 0.02), evidence.sqrt()]
    return torch.stack(found, -1)
