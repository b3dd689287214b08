"""Splits and scores by observation.

Observations that share a link or a station form a group. A split deals out whole groups, and each
gives one score. The tensors repeat both for every link of the group, since models predict links.
"""

import numpy as np
import pandas as pd
import torch

from confload.conformal import Calibrator
from confload.data import Role
from confload.data.dataset import LoadData


def observation_table(data: LoadData, run: int, calibrator: Calibrator) -> pd.DataFrame:
    """Return a row for each observation that is part of a load, indexed by its number.

    The columns are its ``id`` and ``value`` as measured, its ``group``, that group's ``split`` and,
    if the group calibrates, the ``fold`` that left it out and its ``score``.
    """
    observations, roles = data.network.observations, data.roles[run]
    cover = observations.cover
    used = cover[cover["selected"] & cover["share"].notna() & data.network.counted[cover["link"]]]
    link = used.groupby("observation")["link"].first()
    calibrates = roles == Role.CALIB
    of_any_fold = torch.tensor(calibrates.any(0), device=calibrator.scores.device)
    scores, has_score = (
        part[0, calibrator.groups].cpu().numpy()[link]
        for part in calibrator.by_group(of_any_fold[None])
    )
    return observations.table.loc[link.index, ["id", "value"]].assign(
        group=data.groups[link],
        split=np.array([role.name.lower() for role in Role])[roles.max(0)[link]],
        fold=pd.Series(calibrates.argmax(0)[link], link.index, "Int64").where(has_score),
        score=np.where(has_score, scores, np.nan),
    )
