"""Held-out errors by volume band, beside the limits that reviewers of travel models apply."""

import numpy as np
import pandas as pd

from confload.results import Estimates
from confload.results.diagnostics import held_out_checks, percent_rmse

# Florida DOT's acceptable and preferable %RMSE, by the top of each band of daily volume.
_FLORIDA = {
    "under 5,000": (5_000, 100, 45),
    "5,000 to 10,000": (10_000, 45, 35),
    "10,000 to 15,000": (15_000, 35, 27),
    "15,000 to 20,000": (20_000, 30, 25),
    "20,000 to 30,000": (30_000, 27, 15),
    "30,000 to 50,000": (50_000, 25, 15),
    "50,000 to 60,000": (60_000, 20, 10),
    "60,000 and over": (np.inf, 19, 10),
}
_AREAWIDE = (45, 35)


def against_standards(estimates: Estimates, travel_model: pd.Series | None) -> pd.DataFrame:
    """Return a row per band that has counts, and one for all.

    With a travel model, both are measured on the held-out counts for which it has a volume.
    """
    checks = held_out_checks(estimates)
    if travel_model is not None:
        checks = checks.assign(other=travel_model).dropna(subset="other")
    band = np.searchsorted([top for top, *_ in _FLORIDA.values()], checks["count"], side="right")
    parts = {name: (checks[band == i], row[1:]) for i, (name, row) in enumerate(_FLORIDA.items())}
    rows = {}
    for name, (links, (acceptable, preferable)) in (parts | {"all": (checks, _AREAWIDE)}).items():
        if len(links):
            error = percent_rmse(links["estimate"].to_numpy(), links["count"].to_numpy())
            verdict = (
                "preferable"
                if error <= preferable
                else "acceptable"
                if error <= acceptable
                else "not met"
            )
            rows[name] = {
                "links": len(links),
                "percent_rmse": error,
                "acceptable": acceptable,
                "preferable": preferable,
                "verdict": verdict,
            }
            if travel_model is not None:
                rows[name]["travel_model"] = percent_rmse(
                    links["other"].to_numpy(), links["count"].to_numpy()
                )
    return pd.DataFrame.from_dict(rows, orient="index")
