"""Decide what a load of 0 means."""

from typing import get_args

import numpy as np

from confload.doubts import doubt
from confload.errors import require
from confload.network import Network
from confload.observations import Observations
from confload.options import Zeros
from confload.reading.counts.statuses import ZERO

_MANY = 0.1  # Real counts are hardly ever 0; a model's assigned flows often are.
_MANY_ASSIGNED = 0.5
_BUSY_DAY = 100  # A counter that usually sees so many in a day never sees none by chance.


def apply_zeros(network: Network, zeros: Zeros) -> Network:
    require(zeros in get_args(Zeros), f"zeros is count, unknown or drop, not {zeros}.")
    zero = network.load == 0
    if not zero.any():
        return network
    if zeros == "unknown":
        return network.with_load(np.where(zero, np.nan, network.load), ZERO.sentence)
    if zeros == "drop":
        return network.select(~zero)
    if network.reading.is_empty:  # Otherwise reading has raised this doubt.
        doubt_zeros(network)
    return network


def doubt_zeros(network: Network) -> None:
    zeros, counted = (network.load == 0).sum(), network.counted.sum()
    if zeros > counted * (_MANY_ASSIGNED if network.assigned else _MANY):
        doubt(
            "many-zeros",
            f"{zeros:,} of the {counted:,} loads are 0, and each is taken as a count.",
            "If 0 means not counted, use --zeros unknown (for fit, --data.zeros unknown).",
            ("--zeros", "unknown"),
            zeros,
        )


def doubt_dead_days(observations: Observations) -> None:
    """Look for whole days of 0 that are averaged with a counter's ordinary days."""
    if observations.table["date"].isna().all():
        return
    rows = observations.covering().join(observations.table[["id", "date"]], on="observation")
    rows = rows[rows["date"].notna() & ~rows["annual"]]  # Annual averages are screened already.
    counter = ["link", "counter", "lane"]
    of_day = {"total": ("value", "sum"), "bins": ("value", "size"), "id": ("id", "first")}
    days = rows.groupby([*counter, "date"]).agg(**of_day)
    days = days[days["bins"] == days["bins"].groupby(counter).transform("max")]
    usual = days["total"].where(days["total"] > 0).groupby(counter).transform("median")
    dead = days[(days["total"] == 0) & (usual >= _BUSY_DAY)].reset_index()
    if len(dead):
        doubt(
            "dead-days",
            f"Counters on {dead['link'].nunique():,} links have whole days of 0 among busy ones, "
            f"such as count {dead['id'][0]} on {dead['date'][0]:%Y-%m-%d}. They lower the loads.",
            "If the counters were out of order, add --zeros unknown.",
            ("--zeros", "unknown"),
            len(dead.drop_duplicates(["id", "date"])),
        )
