"""What a few counts would do for the largest road class that has none."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.decisions.questions import weigh_by
from confload.decisions.totals import class_totals
from confload.features.hierarchy import class_column, countable
from confload.results import Estimates

PLANNED = 10  # About a week's work for one crew.


class FirstCounts(NamedTuple):
    """The upper bound of a total divided by the lower one, now and after ``PLANNED`` counts.

    Attributes:
        road_class: The class's name, or None if the network has no classes.
        of_class: For its own total.
        of_all: For the whole network's.
    """

    road_class: str | None
    of_class: tuple[float, float]
    of_all: tuple[float, float]


def first_counts(estimates: Estimates) -> FirstCounts | None:
    """Return None if every class has counts, or the prior was not used."""
    prior, network = estimates.pooled_assumptions, estimates.data.network
    if prior is None:
        return None
    assumed = estimates.assumed & countable(network)
    if not assumed.any() or not estimates.bounds[1].isfinite().all():
        return None
    label, names = prior.road_class.cpu().numpy(), class_column(network)
    largest = int(np.bincount(label[assumed]).argmax())
    members, weight = label == largest, weigh_by(estimates.lengths)[0]
    rows = pd.Series(np.where(members, "class", "others"))

    def factors(planned: int) -> pd.Series:
        totals = class_totals(estimates, rows, weight, planned={largest: planned}).set_index(
            "class"
        )
        return totals["upper"] / totals["lower"]

    now, then = factors(0), factors(PLANNED)
    name = None if names is None else names[members].iloc[0]
    return FirstCounts(name, (now["class"], then["class"]), (now["all"], then["all"]))
