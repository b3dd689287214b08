"""A planner's checks on held-out counts, in the user's units."""

import numpy as np
import pandas as pd

from confload.metrics import covered
from confload.results import Estimates
from confload.results.classes import bands
from confload.results.table import BASES

_BAND_LINKS = 30  # With fewer in a band, its figures are mostly chance.


def percent_rmse(estimate: np.ndarray, count: np.ndarray) -> float:
    """Return 100 · RMSE / mean count.

    >>> percent_rmse(np.array([90.0, 110.0]), np.array([100.0, 100.0]))
    10.0
    """
    mean = np.abs(count).mean()
    return float(100 * np.sqrt(np.mean((estimate - count) ** 2)) / mean) if mean else np.nan


def median_ape(estimate: np.ndarray, count: np.ndarray) -> float:
    """Return the median of 100 · |estimate − count| / count, over the counts that are not 0.

    >>> median_ape(np.array([90.0, 150.0, 400.0, 5.0]), np.array([100.0, 100.0, 100.0, 0.0]))
    50.0
    """
    given = count != 0
    errors = np.abs(estimate[given] / count[given] - 1)
    return float(100 * np.median(errors)) if given.any() else np.nan


def basis_shares(estimates: Estimates) -> dict[str, float]:
    """Return the share of the network's length, or else of its links, that has each ``basis``."""
    table = estimates.table
    length = table["length"].fillna(0) if table["length"].gt(0).any() else pd.Series(1, table.index)
    shares = length.groupby(table["basis"]).sum() / length.sum()
    return {basis: float(shares[basis]) for basis in BASES if basis in shares}


def geh(estimate: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return √(2(m − c)² / (m + c)), which means something only for hourly volumes.

    >>> geh(np.array([125.0]), np.array([75.0]))
    array([5.])
    """
    return np.sqrt(2 * (estimate - count) ** 2 / np.maximum(estimate + count, 1e-12))


def held_out_checks(estimates: Estimates) -> pd.DataFrame:
    """Return a row per held-out link, indexed by its number."""
    held = estimates.held_out
    links = held.links.cpu().numpy()
    return pd.DataFrame(
        {
            "estimate": estimates.in_units(held.prediction),
            "count": estimates.data.network.load[links],
            "covered": covered(held.lower, held.upper, held.target).cpu().numpy(),
            "width": (held.upper - held.lower).cpu().numpy(),
        },
        index=links,
    )


def breakdowns(estimates: Estimates, hourly: bool) -> dict[str, pd.DataFrame]:
    """Return the checks by road class, calibration class, band of estimate and band of count."""
    checks = held_out_checks(estimates)
    labels = {}
    if "road_class" in (attributes := estimates.data.network.attributes):
        labels["road class"] = attributes["road_class"].fillna("(empty)").to_numpy()[checks.index]
    if estimates.classes is not None:
        labels["calibration class"] = estimates.classes[checks.index.to_numpy()]
    for name, column in (("estimated load", "estimate"), ("counted volume", "count")):
        values = checks[column].to_numpy()
        labels[name] = bands(values, values, int(np.clip(len(values) // _BAND_LINKS, 2, 5)))

    def summarise(rows: pd.DataFrame) -> dict[str, float]:
        pair = rows["estimate"].to_numpy(), rows["count"].to_numpy()
        found = {
            "links": len(rows),
            "coverage": float(rows["covered"].mean()),
            "width": float(rows["width"].mean()),
            "percent_rmse": percent_rmse(*pair),
            "median_ape": median_ape(*pair),
        }
        return found | ({"geh_under_5": float((geh(*pair) < 5).mean())} if hourly else {})

    tables = {
        name: pd.DataFrame.from_dict(
            {key: summarise(rows) for key, rows in checks.groupby(label)}, orient="index"
        )
        for name, label in labels.items()
    }
    return {"all": pd.DataFrame([summarise(checks)], ["all held-out links"]), **tables}
