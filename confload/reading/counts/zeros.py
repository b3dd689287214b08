"""Decide what a load of 0 means."""

import logging
from typing import get_args

import numpy as np

from confload.errors import require
from confload.network import Network
from confload.options import Zeros

log = logging.getLogger(__name__)

_MANY = 0.1  # Real counts are hardly ever 0; a model's assigned flows often are.
_MANY_ASSIGNED = 0.5


def apply_zeros(network: Network, zeros: Zeros) -> Network:
    require(zeros in get_args(Zeros), f"zeros is count, unknown or drop, not {zeros}.")
    zero, counted = network.load == 0, network.counted.sum()
    if not zero.any():
        return network
    if zeros == "unknown":
        return network.with_load(np.where(zero, np.nan, network.load), "0 is taken as not counted")
    if zeros == "drop":
        return network.select(~zero)
    if zero.sum() > counted * (_MANY_ASSIGNED if network.assigned else _MANY):
        log.warning(
            "%d of the %d loads are 0, and each is taken as a count. If 0 means not counted, use "
            "--zeros unknown (for fit, --data.zeros unknown).",
            *(zero.sum(), counted),
        )
    return network
