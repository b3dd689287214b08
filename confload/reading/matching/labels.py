"""Find the columns in which counts and links name their roads and classes, and compare them.

Two files may have different vocabularies, so columns are used only if they often agree.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import Basis, choose, doubt, state
from confload.formats.table import Table, plain
from confload.options import ReadOptions
from confload.options.reading import NO_COLUMN
from confload.reading import columns
from confload.reading.matching import road_names
from confload.reading.matching.road_names import ALIKE, UNKNOWN, compare_names

_USABLE = 0.3  # The share of counts that must agree with a link near them, in usual columns.
_CONVINCING = 0.5  # The share that must agree with their nearest link, in any other columns.
_PHRASES = 3  # How far into a description a road's name is looked for.
_TOUCHING = 5.0  # Metres: links whose distances differ by less are equally near.
_NAMING = re.compile(
    r"name|street|road|route|locat|descr|address|site|station|^nom|libelle|voie|rue|strasse"
    r"|standort|naam|straat|calle|^via|strada|ubicac"
)
_CROSS_STREET = re.compile(r"^(from|to$|tost|toroad|start|end|begin)|cross|intersect")


class NameColumns(NamedTuple):
    """A column of the counts and one of the links that name roads.

    Attributes:
        own: The counts' column.
        phrase: Which phrase of its cells is the road's name.
        other: The links' column.
        rate: The share of named counts that agree with some link near them.
        nearest_rate: The share that agree with their nearest link.
    """

    own: str
    phrase: int
    other: str
    rate: float
    nearest_rate: float


def find_name_columns(
    counts: Table, links: Table, sample: pd.DataFrame, options: ReadOptions
) -> list[NameColumns]:
    """Return the columns to compare, judged by a ``sample`` of count, link and distance."""
    given = [options.column_for(f"{role}.name") for role in ("counts", "links")]
    if NO_COLUMN in given:
        choose("counts.name", NO_COLUMN, Basis.USER)
        return []
    ours = counts.rows(sample["count"].to_numpy())
    theirs = links.rows(sample["link"].to_numpy())
    own_columns, other_columns = (
        _eligible(ours, "counts", options),
        _eligible(theirs, "links", options),
    )
    found = []
    for other in other_columns:
        tried = [fit for own in own_columns for fit in _fits(ours, own, theirs, other, sample)]
        usual = [
            fit
            for fit in tried
            if fit.phrase == 0 and _is_usual(counts, fit.own) and _is_usual(links, other)
        ]
        found += [fit for fit in usual if fit.rate >= _USABLE]
        best = max(tried, key=lambda fit: fit.nearest_rate, default=None)
        if best and best not in found and _convinces(best, theirs, any(given)):
            found.append(best)
    if given[0]:  # The user vouches for the names, however few of their roads the network has.
        found = [fit._replace(rate=1.0) for fit in found]
    for fit in found:
        _record(fit, counts, links, given)
    return found


def _is_usual(table: Table, column: str) -> bool:
    return column in table.matching(columns.ROAD)


def _eligible(table: Table, role: str, options: ReadOptions) -> list[str]:
    if named := options.column_for(f"{role}.name"):
        return [table.need([named], f"Correct --column {role}.name.")]
    others = table.matching([*columns.GEOMETRY, *columns.LINK_ID, *columns.DIRECTION])
    return [
        column
        for column in sorted(set(table.cells) - table.uncalculated - set(others))
        if _is_usual(table, column)
        or (
            table.cells[column].str.contains(r"[^\W\d_]").any()
            and not _CROSS_STREET.search(plain(column))
        )
    ]


def _fits(
    counts: Table, own: str, links: Table, other: str, sample: pd.DataFrame
) -> Iterator[NameColumns]:
    """Measure the agreement of each phrase of ``own``. The tables have the rows of ``sample``."""
    count = sample["count"].to_numpy()
    least = sample.groupby("count")["distance"].transform("min")
    nearest = (sample["distance"] <= least + _TOUCHING).to_numpy()
    cells = counts.text(own)
    named = len(np.unique(count[cells.notna()]))
    longest = max((len(road_names.phrases(cell)) for cell in cells.dropna().unique()), default=0)
    for phrase in range(min(longest, _PHRASES)):
        agrees = compare_names(cells, links.text(other), phrase) <= UNKNOWN
        rates = (len(np.unique(count[hit])) / named for hit in (agrees, agrees & nearest))
        yield NameColumns(own, phrase, other, *rates)


def _convinces(fit: NameColumns, links: Table, vouched: bool) -> bool:
    """Towns and classes agree too, so the links' column must be seen to hold roads."""
    if vouched:
        return fit.rate > 0
    if fit.nearest_rate < _CONVINCING:
        return False
    cells = links.text(fit.other).dropna().unique()
    roadlike = np.mean([road_names.looks_like_road(cell) for cell in cells])
    return _is_usual(links, fit.other) or bool(roadlike >= _CONVINCING)


def _record(fit: NameColumns, counts: Table, links: Table, given: Sequence[str | None]) -> None:
    guessed = []
    roles = ("counts.name", "links.name")
    for role, column, named in zip(roles, (fit.own, fit.other), given, strict=True):
        known = _NAMING.search(plain(column)) or plain(column) in map(plain, columns.ROAD)
        basis = Basis.USER if named else Basis.NAME if known else Basis.VALUES
        choose(role, column, basis)
        guessed += [f"{role}={column}"] * (basis is Basis.VALUES)
    sentence = (
        f"Road names: {fit.own} in {counts.name} is compared with {fit.other} in {links.name}"
    )
    if not guessed:
        state(f"{sentence}.")
        return
    confirm = ("--column", *guessed)
    doubt(
        "name-by-values",
        f"{sentence}, because their values agree.",
        f"Confirm that with {shlex.join(confirm)}, or add --column counts.name=none.",
        confirm,
        len(counts),
    )


def name_disagreement(
    counts: Table, links: Table, fits: Sequence[NameColumns], count: np.ndarray, link: np.ndarray
) -> np.ndarray:
    """For pairs of a count and a link, return the least disagreement in any of the columns.

    It is NaN where the count has no name, and ``UNKNOWN`` where only the link has none.
    """
    least = np.full(len(count), np.nan)
    for fit in fits:
        cells = counts.text(fit.own)
        named = {
            cell for cell in cells.dropna().unique() if road_names.parse_names(cell, fit.phrase)
        }
        levels = compare_names(cells.iloc[count], links.text(fit.other).iloc[link], fit.phrase)
        levels[np.isnan(levels) & cells.isin(named).to_numpy()[count]] = UNKNOWN
        least = np.fmin(least, levels)
    return least


def disagreement(
    counts: Table, links: Table, names: Sequence[str], count: np.ndarray, link: np.ndarray
) -> tuple[np.ndarray, float]:
    """Compare the columns called any of ``names``, for pairs of a count and a link.

    Returns:
        For each pair, from 0 (the same, or the count does not say) to 1; and the share of the
        counts that say, which agree with some link of their pairs.
    """
    least, best_rate = np.full(len(count), np.nan), 0.0
    for own, other in product(counts.matching(names), links.matching(names)):
        levels = name_disagreement(counts, links, [NameColumns(own, 0, other, 0, 0)], count, link)
        saying = max(1, len(np.unique(count[~np.isnan(levels)])))
        rate = len(np.unique(count[levels <= ALIKE])) / saying
        if rate >= _USABLE:
            least, best_rate = np.fmin(least, levels), max(best_rate, rate)
    return np.nan_to_num(least), best_rate
