"""Signs that a two-way total has been given whole to each direction."""

import re

import pandas as pd

from confload.doubts import doubt, state
from confload.formats.table import plain
from confload.observations import Observations
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.rows import CountRows
from confload.reading.matching.carriageways import other_carriageways
from confload.reading.matching.roads import RoadLinks

_COMPARED = 2000  # So many carriageways show what is usual in a file.
_ONE_WAY = re.compile(r"peak|hour|dir|obs")  # As a travel model has its counts.
_BOTH_WAYS = re.compile(f"{columns.DAILY_WORD.pattern}|total|twoway|2way|both|querschnitt")


def doubt_both_ways(
    observations: Observations, counts: CountRows, roads: RoadLinks, options: ReadOptions
) -> None:
    _given_to_both_ways(observations, counts, roads, options)
    _repeated_on_carriageways(observations, counts, roads, options)


def _given_to_both_ways(
    observations: Observations, counts: CountRows, roads: RoadLinks, options: ReadOptions
) -> None:
    cover = observations.cover[observations.cover["selected"] & ~observations.cover["total"]]
    pairs = pd.MultiIndex.from_frame(cover[["observation", "link"]])
    opposite = pd.MultiIndex.from_arrays([cover["observation"], roads.mate[cover["link"]]])
    doubled = cover["observation"][opposite.isin(pairs)].nunique()
    if not doubled:
        return
    sentence = f"{doubled:,} counts have no direction, and each is given whole to both directions"
    name = plain(counts.load)
    usually = _BOTH_WAYS.search(name)
    # An agency's own name for its counts may be its language's for a daily total.
    familiar = name in columns.KNOWN or columns.VEHICLE_CLASS.fullmatch(name) or options.wide
    unknown = not (familiar or columns.LOAD_WORD.search(name) or _ONE_WAY.search(name))
    if options.two_way is None and (usually or unknown):
        doubt(
            "whole-to-both-ways",
            f"{sentence}, but {counts.load} {'is usually' if usually else 'may be'} their sum.",
            "If it is, add --two-way total; if not, --two-way each.",
            ("--two-way", "total"),
            doubled,
        )
    else:
        state(f"{sentence}; --two-way total would split it.")


def _repeated_on_carriageways(
    observations: Observations, counts: CountRows, roads: RoadLinks, options: ReadOptions
) -> None:
    """On a map of carriageways, each often carries the figure of the whole road."""
    if options.two_way or roads.shapes is None or not _BOTH_WAYS.search(plain(counts.load)):
        return
    cover = observations.cover[observations.cover["selected"] & ~observations.cover["total"]]
    one_way = cover[roads.mate[cover["link"]] < 0]
    if len(one_way) <= len(cover) / 2:
        return
    figure = one_way["observation"].map(observations.table["value"]).groupby(one_way["link"]).mean()
    sample = figure.index.to_numpy()[:: len(figure) // _COMPARED + 1]
    pairs = other_carriageways(roads, sample)
    own, other = (pairs[side].map(figure) for side in ("link", "other"))
    equal = (own == other)[other.notna()].groupby(pairs["link"]).any()
    if equal.mean() > 1 / 2:
        doubt(
            "whole-to-both-carriageways",
            f"Opposite carriageways mostly have the same {counts.load}, and each is given it "
            "whole, but it is usually their sum.",
            "If it is, add --two-way total; if not, --two-way each.",
            ("--two-way", "total"),
            round(equal.sum() * len(figure) / len(sample)),
        )
