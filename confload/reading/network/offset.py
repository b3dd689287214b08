"""Read positions that are given in a SUMO network's own, shifted coordinates."""

from collections.abc import Mapping

import numpy as np

from confload.doubts import Basis, choose, state
from confload.network import Network

_MARGIN = 0.1  # How far beyond the network a count may lie, as a share of its extent.


def without_offset(xy: np.ndarray, network: Network, origin: Mapping[str, str]) -> np.ndarray:
    """Undo the ``netOffset`` in ``origin``, if that puts more of the points on the network."""
    nodes = network.coordinates
    if "offset" not in origin or nodes is None:
        return xy
    shifted = xy - np.array(origin["offset"].split(","), float)
    margin = _MARGIN * np.ptp(nodes, axis=0).max()
    low, high = nodes.min(axis=0) - margin, nodes.max(axis=0) + margin
    inside, inside_shifted = (((low <= p) & (p <= high)).all(axis=1).sum() for p in (xy, shifted))
    # Where both fit, x and y beside a SUMO file are what its editor shows.
    if not inside_shifted or inside_shifted < inside:
        return xy
    choose("counts_offset", origin["offset"], Basis.NAME)
    state(
        "The counts' x and y are taken as the SUMO file's own, with its netOffset; --counts-crs "
        "names another system."
    )
    return shifted
