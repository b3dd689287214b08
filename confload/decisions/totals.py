"""Totals over many links, by prediction-powered inference (Angelopoulos et al., 2023).

Link errors are correlated and a sum of medians is too low, so neither bounds nor variances add up.
Instead the model's total is corrected by how the left-out counts compare with their estimates, and
the interval is the uncertainty of that correction.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from confload.decisions.residuals import HalfWidths, left_out
from confload.results import Estimates

ENOUGH = 8  # Stations that a class needs for a correction of its own.
_SHARED = 0.25  # In a class with fewer, the share of error variance taken as common to its links.


class Sum(NamedTuple):
    """An estimated sum over uncounted links, its variance, and the stations behind them."""

    value: float
    variance: float
    stations: int


def class_totals(
    estimates: Estimates, classes: pd.Series, weight: np.ndarray | float
) -> pd.DataFrame:
    """Return Σ load × ``weight`` with its interval, for each class and then for ``all``.

    Counted links enter with their counts. The column ``stations`` says how many left-out counts
    each row has; with fewer than ``ENOUGH`` its interval is a guide and has no guarantee.
    """
    data, widths, table = estimates.data, HalfWidths.of(estimates), estimates.table
    # In the user's units: half the interval, taken at the slope that the scale has at the estimate.
    slope = np.exp(widths.centre) if data.scale.logarithmic else 1
    links = pd.DataFrame(
        {
            "count": data.network.load * weight,
            "estimate": table["prediction"].to_numpy() * weight,
            "size": slope
            * np.minimum((widths.below + widths.above) / 2, 3 if data.scale.logarithmic else np.inf)
            * weight,
            "station": np.where(left_out(estimates), data.groups, -1),
            "group": data.groups,
            "extrapolated": table["extrapolated"].to_numpy(),
        }
    )
    parts = dict(list(links.groupby(classes.fillna("(empty)").to_numpy())))
    small = [name for name, part in parts.items() if _stations(part) < ENOUGH]
    rest = pd.concat([links[:0], *(parts[name] for name in small)])
    lenders = rest if _stations(rest) >= ENOUGH else links
    sums = {
        name: _corrected(part, lenders if name in small else part, data.scale.signed, name in small)
        for name, part in parts.items()
    }
    strata = [sums[name] for name in parts if name not in small]
    strata.append(_corrected(rest, lenders, data.scale.signed, lenders is links))
    value, variance, _ = np.sum(strata, axis=0)
    everything = Sum(value, variance, _stations(links))

    rows = [_row(parts[name], sums[name], estimates) for name in parts]
    rows.append(_row(links, everything, estimates))
    unmeasured = sum(row["total"] * row["extrapolated_share"] for row in rows[:-1])
    rows[-1]["extrapolated_share"] = unmeasured / (rows[-1]["total"] or 1)
    names = ["all (the class)" if name == "all" else name for name in parts]
    return pd.DataFrame(rows, index=[*names, "all"]).rename_axis("class").reset_index()


def _stations(links: pd.DataFrame) -> int:
    return links["station"][links["station"] >= 0].nunique()


def _corrected(links: pd.DataFrame, sample: pd.DataFrame, signed: bool, borrowed: bool) -> Sum:
    """Estimate the sum over the uncounted ``links`` from the left-out counts in ``sample``."""
    columns = ["count", "estimate", "size"]
    unknown = links[links["count"].isna()].groupby("group")[columns].sum()
    seen = sample[sample["station"] >= 0].groupby("station")[columns].sum()
    # The correction is in proportion to the estimates or, where they have signs, to their doubt.
    basis = "size" if signed or not seen["estimate"].sum() else "estimate"
    sampled = seen[basis].sum() or 1
    rate = (seen["count"] - seen["estimate"]).sum() / sampled
    residual = seen["count"] - seen["estimate"] - rate * seen[basis]
    lever, n = unknown[basis].sum() / sampled, len(seen)
    # The residuals show the variance directly, unless the sample has missed the largest links.
    # The intervals' sizes, which are known for every link, guard against that.
    unit = _variance_per_size(residual, seen["size"])
    direct = np.square(residual / (1 - seen[basis] / sampled).clip(lower=0.25)).sum()
    modelled = lever**2 * np.square(seen["size"]).sum() + np.square(unknown["size"]).sum()
    variance = max(direct * lever * (1 + lever), unit * modelled)
    variance += borrowed * _SHARED * unit * unknown["size"].sum() ** 2
    return Sum(unknown["estimate"].sum() + rate * unknown[basis].sum(), variance, n)


def _variance_per_size(residual: pd.Series, size: pd.Series) -> float:
    """Return the ratio of squared residuals to squared sizes.

    The largest stations are weighted down, so that a few do not decide it. The smallest are not
    weighted up: a count on a road that was thought empty is no great error in a total.
    """
    weight = 1 / (size**2 + 3 * ((size**2).mean() or 1))
    return (weight * residual**2).sum() / ((weight * size**2).sum() or 1)


def _row(links: pd.DataFrame, unknown: Sum, estimates: Estimates) -> dict[str, float]:
    known, value = links["count"].sum(), unknown.value
    margin = stdtrit(max(unknown.stations - 1, 1), 1 - estimates.alpha / 2) * unknown.variance**0.5
    lower, upper = value - margin, value + margin
    if not estimates.data.scale.signed and value > 0:
        # Sums of loads are skewed, and never below 0.
        factor = np.exp(np.arcsinh(margin / value))
        lower, upper = value / factor, value * factor
    modelled = links["estimate"][links["count"].isna()].abs()
    share = modelled[links["extrapolated"]].sum() / (modelled.sum() or 1)
    return {
        "links": len(links),
        "total": known + value,
        "lower": known + lower,
        "upper": known + upper,
        "extrapolated_share": share * abs(value) / (abs(known) + abs(value) or 1),
        "stations": _stations(links),
    }
