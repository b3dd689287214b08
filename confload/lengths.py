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


def link_lengths(network: Network) -> Lengths | None:
    """Return the user's lengths or else kilometres along the geometry; None without either."""
    given = network.attributes.get("length")
    if given is not None and pd.api.types.is_numeric_dtype(given) and (given > 0).any():
        return Lengths(given.where(given >= 0).to_numpy(float), "the unit of your lengths", False)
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
