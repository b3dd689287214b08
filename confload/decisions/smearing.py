"""Turn medians into means: average each link's load over the scaled errors (Duan, 1983).

A counted link has one fold's estimate, and an uncounted one the mean of all. If that were a mean of
logarithms, it would lie about 1% lower than the counted links' errors suggest, and so would every
total. So each fold is smeared alone, and the folds are averaged as loads (cross-prediction; Zrnic
and Candès, 2024).
"""

import numpy as np

from confload.decisions.residuals import HalfWidths, left_out
from confload.results import Estimates

_MOST_EXCESS = 1  # In logs. One wild count must not raise every mean.
_SCORES = 25  # Quantiles that stand for the left-out errors.


def smeared_means(estimates: Estimates) -> np.ndarray:
    """Return each link's mean load, by the folds that never saw its count."""
    target, seen, scale = estimates.data.target, left_out(estimates), estimates.data.scale
    outputs = estimates.predictions.mean, estimates.predictions.lower, estimates.predictions.upper
    by_fold = np.stack([output.cpu().numpy() for output in outputs], axis=1)
    share = estimates.fold_weight().cpu().numpy()
    pooled = (by_fold * share[:, None]).sum(axis=0, dtype=float)
    # A bias is the same on every link, and not in proportion to its interval.
    bias = np.median((target - pooled[0])[seen])
    scores = HalfWidths.between(*pooled + bias).score(target)[seen]
    quantiles = np.quantile(scores, (np.arange(_SCORES) + 0.5) / _SCORES)
    total = np.zeros(len(target))
    for own, weight in zip(by_fold, share, strict=True):
        widths = HalfWidths.between(*own + bias)
        highest = widths.centre + _MOST_EXCESS
        for score in quantiles:
            total += weight * scale.inverse(np.minimum(widths.value(score), highest))
    return total / _SCORES
