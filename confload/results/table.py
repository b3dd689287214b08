"""The table of intervals, in the user's units and with the user's ids."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from torch import Tensor

from confload.data import Role
from confload.data.scale import Scale

if TYPE_CHECKING:
    from confload.results.estimates import Estimates


def in_units(values: Tensor, scale: Scale) -> np.ndarray:
    """Convert from the model's scale, keeping the six digits that single precision has."""
    load = scale.inverse(values.cpu().double().numpy())
    ordinary = np.where(np.isfinite(load) & (load != 0), np.abs(load), 1)
    power = 10.0 ** np.clip(5 - np.floor(np.log10(ordinary)), 0, 22)
    return np.round(load * power) / power


def interval_table(estimates: "Estimates") -> pd.DataFrame:
    data, (lower, upper) = estimates.data, estimates.bounds
    network, nodes = data.network, data.network.nodes["node_id"].array
    names = pd.array([role.name.lower() for role in Role], dtype="str")
    reasons = [np.zeros(len(lower), bool), *estimates.extrapolation.values()]
    table = pd.DataFrame(
        {
            "link_id": network.links["link_id"],
            "source": nodes[network.source],
            "target": nodes[network.target],
            "split": names[data.roles[estimates.run].max(0)],
            "observed": network.load,
            "prediction": in_units(estimates.pooled.mean[0], data.scale),
            "lower": in_units(lower, data.scale),
            "upper": in_units(upper, data.scale),
            "extrapolated": np.any(reasons, 0),
        }
    )
    if estimates.classes is not None:
        table["class"] = estimates.classes.astype("str")
    return table.join(network.links.filter(["name", "group"]))
