"""Make parts agree with their total. Each estimate is a median, and medians do not add up."""

from collections.abc import Sequence

import numpy as np

from confload.series.layout import Sum

_ROUNDS = 30  # Of proportional fitting. One is enough unless series are parts in two ways.


def reconcile(loads: np.ndarray, counted: np.ndarray, sums: Sequence[Sum]) -> np.ndarray:
    """Scale the estimates so that all ``sums`` hold. Counts stay as they are.

    Args:
        loads: A count or an estimate for each link and series; (links, series).
        counted: Which are counts.
        sums: The totals and their parts.

    >>> loads, counted = np.array([[100.0, 30, 20, 20]]), np.array([[1, 1, 0, 0]], bool)
    >>> reconcile(loads, counted, [Sum(0, [1, 2, 3], whole=True)])
    array([[100.,  30.,  35.,  35.]])
    """
    loads = loads.copy()
    for _ in range(_ROUNDS if len(sums) > 1 else 1):
        for total, parts, whole in sums:
            fixed = (loads * counted)[:, parts]
            free = loads[:, parts] - fixed
            known, rest = fixed.sum(axis=1), free.sum(axis=1)
            least = known if whole else fixed.max(axis=1, initial=0)
            # An estimated total gives way to counted parts that fill it, or leave nothing to scale.
            gives_way = ~counted[:, total] & ((loads[:, total] <= least) | (whole & (rest == 0)))
            loads[gives_way, total] = (least + whole * rest)[gives_way]
            if whole:
                room = (loads[:, total] - known).clip(0)
                estimated = ~counted[:, parts]
                evenly = estimated / estimated.sum(axis=1, keepdims=True).clip(1)
                share = np.divide(free, rest[:, None], out=evenly, where=rest[:, None] > 0)
                loads[:, parts] = fixed + room[:, None] * share
            else:
                loads[:, parts] = fixed + np.minimum(free, loads[:, [total]])
    return loads
