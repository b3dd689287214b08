"""How long each link is, and in what unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.coordinates import PLANAR, Plane
from confload.errors import InputError
from confload.network import Network
from confload.shapes import link_shapes, shapes_crs

_DIGITS = 5  # Of a kilometre: centimetres.


class Lengths(NamedTuple):
    """A length per link, or NaN.

    Attributes:
        values: The lengths.
        unit: What they are in, as it follows "in".
        drawn: They are measured on the map, and not the user's own.
    """

    values: np.ndarray
    unit: str
    drawn: bool


def link_lengths(network: Network, fill: bool = True) -> Lengths | None:
    """Return the user's lengths or else kilometres along the geometry; None without either.

    With ``fill``, a gap in the user's is measured on the map, and converted to their unit.
    """
    given = network.attributes.get("length")
    if given is None or not pd.api.types.is_numeric_dtype(given) or not (given > 0).any():
        return _drawn_lengths(network)
    given, unit = given.where(given >= 0), "the unit of your lengths"
    if fill and given.isna().any() and (drawn := _drawn_lengths(network)):
        both = (given > 0) & (drawn.values > 0)
        if both.any():
            per_km = (given[both] / drawn.values[both]).median()
            unit += f"; {given.isna().sum():,} that are missing are measured on the map"
            given = given.fillna(pd.Series(per_km * drawn.values, given.index))
    return Lengths(given.to_numpy(float), unit, False)


def _drawn_lengths(network: Network) -> Lengths | None:
    if (shapes := link_shapes(network)) is None:
        return None
    (points, starts), crs = shapes, shapes_crs(network, shapes)
    try:
        plane = Plane.around(points, crs)
        flat = plane.project(points)
    except InputError:  # The coordinates do not fit their system, which the map layers will say.
        return None
    steps = np.hypot(*np.diff(flat, axis=0).T) * plane.scale((flat[1:] + flat[:-1]) / 2)
    steps = np.append(steps, 0)
    steps[starts[1:] - 1] = 0  # From the end of one line to the start of the next.
    kilometres = (np.add.reduceat(steps, starts[:-1]) / 1000).round(_DIGITS)
    source = "if the coordinates are metres" if crs == PLANAR else "measured on the map"
    return Lengths(kilometres, f"km, {source}", True)
