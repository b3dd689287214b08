"""What the user asked, as a value per link. Whatever is wrong with it is said before training."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from confload.errors import require
from confload.lengths import Lengths, link_lengths
from confload.network import Network
from confload.options import AnswerOptions
from confload.reading.carried import carried_column
from confload.reading.columns import ATTRIBUTES

log = logging.getLogger(__name__)

_SUGGESTED = 10
_SUGGESTED_LINKS = 50_000  # Larger networks get suggestions only on request.
_MODEL_BIAS, _MODEL_CORRELATION = 1.5, 0.6  # Even a poor travel model follows the counts so well.


@dataclass(frozen=True, eq=False)
class Questions:
    """The answers that are wanted beside the intervals.

    Attributes:
        threshold: Each link's threshold, or NaN.
        compared: What the threshold is, in words.
        classes: Each link's class for the totals.
        weight: What each load is multiplied by in the totals.
        summed: What the totals are, in words.
        travel_model: Another model's volumes, named after their column.
        suggestions: How many roads to suggest.
        hourly: The counts are hourly.
        as_released: They are asked of a checkpoint before format 3, which keeps its totals.
    """

    threshold: np.ndarray | None = None
    compared: str = ""
    classes: pd.Series | None = None
    weight: np.ndarray | float = 1.0
    summed: str = "load"
    travel_model: pd.Series | None = None
    suggestions: int = 0
    hourly: bool = False
    as_released: bool = False

    @classmethod
    def of(cls, network: Network, options: AnswerOptions, as_released: bool = False) -> "Questions":
        require(options.totals or not options.sum_loads, "--sum-loads needs --totals COLUMN.")
        threshold, compared = _threshold(network, options.threshold)
        classes = _classes(network, options.totals) if options.totals else None
        by_length = options.totals and not options.sum_loads
        lengths = link_lengths(network, fill=not as_released) if by_length else None
        weight, summed = weigh_by(None if lengths and lengths.drawn and as_released else lengths)
        if lengths and (gaps := np.isnan(lengths.values).sum()):
            log.warning("%s links have no length, so they add nothing to the totals.", f"{gaps:,}")
        usual = _SUGGESTED * (len(network.links) <= _SUGGESTED_LINKS)
        return cls(
            threshold,
            compared,
            classes,
            weight,
            summed,
            _travel_model(network, options.travel_model),
            usual if options.suggest is None else options.suggest,
            options.hourly,
            as_released,
        )


def _numbers(network: Network, name: str, flag: str) -> pd.Series:
    column = carried_column(network, name, flag)
    values = pd.to_numeric(column, errors="coerce").astype(float)
    text = (values.isna() & column.notna()).to_numpy()
    require(
        not text.any(),
        f"{flag} {name}: {network.link_name(int(text.argmax()))} has "
        f"{column.iloc[text.argmax()]!r}, which is not a number. Correct it, or leave it empty.",
    )
    return values.rename(name)


def _threshold(network: Network, given: float | str | None) -> tuple[np.ndarray | None, str]:
    if given is None:
        return None, ""
    if not isinstance(given, str):
        return np.full(len(network.links), given), f"{given:,.10g}"
    values = _numbers(network, given, "--threshold")
    if not (network.load < 0).any():
        values = values.where(values > 0)  # Networks write 0 for a capacity that is not known.
    require(
        values.notna().any(),
        f"--threshold {given} is empty or 0 on every link. Name another column, or give a number.",
    )
    if gaps := values.isna().sum():
        log.warning("%s is empty or 0 on %s links, so they get no p_exceeds.", given, f"{gaps:,}")
    both = network.counted & values.notna()
    if both.any() and (over := (network.load > values)[both].mean()) > 0.5:
        log.warning(
            "%.0f%% of the counts are above their %s. If that is per lane or per hour and the "
            "counts are not, add a column in the counts' units and give that to --threshold.",
            100 * over,
            given,
        )
    return values.to_numpy(), (
        f"its {given}, taken as it is, with no allowance for lanes or hours (median "
        f"{values.median():,.6g}, against a median count of {np.nanmedian(network.load):,.6g})"
    )


def _classes(network: Network, name: str) -> pd.Series:
    column = carried_column(network, name, "--totals")
    require(column.notna().any(), f"--totals {name} is empty on every link. Name another column.")
    if pd.api.types.is_numeric_dtype(column):
        return column.map("{:.15g}".format, na_action="ignore").astype("str")
    return column


def weigh_by(lengths: Lengths | None) -> tuple[np.ndarray | float, str]:
    """Return what each load is multiplied by in a total, and what that total is, in words."""
    if lengths is None:
        return 1.0, "load"
    return np.nan_to_num(lengths.values), f"load × length (in {lengths.unit})"


def _travel_model(network: Network, name: str | None) -> pd.Series | None:
    """Return the named column or else a feature that follows the counts in their own units."""
    if name is not None:
        volume = _numbers(network, name, "--travel-model")
        require(
            volume[network.counted].notna().any(),
            f"--travel-model {name} is empty on every counted link. Name another column.",
        )
        return volume
    load = pd.Series(network.load)
    for column, values in network.attributes.select_dtypes("number").items():
        both = values.notna() & load.notna()
        varied = column not in ATTRIBUTES and min(values[both].nunique(), load[both].nunique()) > 5
        same_unit = varied and 1 / _MODEL_BIAS < values[both].sum() / load[both].sum() < _MODEL_BIAS
        if same_unit and values.corr(load) > _MODEL_CORRELATION:
            return values
    return None
