"""Find the links that are unlike any counted link. The guarantee does not reach them."""

from functools import reduce

import numpy as np
import pandas as pd

from confload.features.table import compress
from confload.network import Network, distinct

_ENOUGH = 5  # Independent counts that make a kind of link familiar.
_FAIR_SHARE = 0.25  # Or this share of the counts that a random sample would give it.
_MOST_KINDS = 50  # Further values of a column are rare, and are judged together.
_MARGIN = 0.15  # How far a number may lie outside the counted range, as a share of that range.


def outside_guarantee(
    network: Network, groups: np.ndarray, assumed: np.ndarray
) -> dict[str, np.ndarray]:
    """Return :func:`unlike_counted`, and one more reason if it leaves out an ``assumed`` link."""
    reasons = unlike_counted(network, groups)
    if (assumed & ~for_any_reason(reasons, len(assumed))).any():
        reasons["roads of their kind are hardly counted"] = assumed
    return reasons


def for_any_reason(reasons: dict[str, np.ndarray], links: int) -> np.ndarray:
    return reduce(np.logical_or, reasons.values(), np.zeros(links, bool))


def unlike_counted(network: Network, groups: np.ndarray) -> dict[str, np.ndarray]:
    """Map each reason, in words, to the uncounted links that it applies to."""
    counted = network.counted
    kinds = {"touches a zone": network.connectors}
    reasons = {}
    for name, column in network.attributes.items():
        label = str(name).replace("_", " ")
        if not pd.api.types.is_numeric_dtype(column):
            codes, levels = pd.factorize(column)
            sizes = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
            common = np.argsort(-sizes)[:_MOST_KINDS]
            kinds |= {f"{label} is {levels[i]}": codes == i for i in common}
            reasons[f"{label} has a rare value"] = (codes >= 0) & ~np.isin(
                codes, [*common, *codes[counted]]
            )
        elif column[counted].notna().any():
            values = compress(column.to_numpy(float))
            low, high = np.nanmin(values[counted]), np.nanmax(values[counted])
            margin = _MARGIN * (high - low)
            outside = (values < low - margin) | (values > high + margin)
            reasons[f"{label} is outside the counted range"] = outside
        kinds[f"{label} is missing"] = column.isna().to_numpy()
    for reason, members in kinds.items():
        counts = len(distinct(groups[members & counted]))
        # A small class with its fair share of counts is not unfamiliar, only small.
        if counts < _ENOUGH and counts < _FAIR_SHARE * counted.mean() * members.sum():
            reasons[reason] = members
    found = {reason: links & ~counted for reason, links in reasons.items()}
    return {reason: links for reason, links in found.items() if links.any()}
