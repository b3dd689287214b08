"""Choose how a table of counts is joined to the links, and check its keys against each other."""

import shlex
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import Basis, choose, doubt, state, withheld
from confload.errors import InputError, require
from confload.formats.table import plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.values import CountRows
from confload.reading.matching import keys, statuses
from confload.reading.matching.junctions import junction_matches
from confload.reading.matching.locating import locate
from confload.reading.matching.matches import left_out, overruled
from confload.reading.matching.points import CountPoints
from confload.reading.matching.position import match_by_position
from confload.reading.matching.roads import RoadLinks

_TRUSTED = 0.2  # A key that another one contradicts more often than this is wrong as a whole.


class Key(NamedTuple):
    """The columns of a key, and the ``count`` and ``link`` of the pairs that it makes."""

    name: str
    pairs: pd.DataFrame


def match_counts(
    counts: CountRows, roads: RoadLinks, options: ReadOptions
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Return the matches, and where the counts lie in the network's coordinates, if they say."""
    table = counts.table
    if (unfolded := junction_matches(table)) is not None:
        with withheld(), suppress(InputError):  # The junctions were found by these places.
            return unfolded, (locate(table, roads, options) or (None,))[0]
        return unfolded, None
    on, by_pair = _shared_column(counts, roads, options), _node_pair(counts, roads, options)
    by_id = _link_id(counts, roads)
    try:
        located = locate(table, roads, options)
    except InputError as error:
        if not (on or by_pair or (by_id and plain(by_id.name) != "id")):
            raise
        sentence = f"The counts' positions are not checked, because {error}"
        doubt("positions-unchecked", sentence, "They are joined by their keys alone.")
        located = None
    xy, points = located or (None, None)
    by_id = by_id and _credible_id(by_id, on or by_pair, points, counts, roads)
    if by_pair and not on and points is not None and by_pair.pairs.empty:
        by_pair = None
    found = [key for key in (on, by_id, by_pair) if key]
    if not found:
        if points is None:
            raise InputError(
                f"{table.name} cannot be joined to {roads.table.name}. Give both a link_id column, "
                "give the counts from and to columns, name their coordinates with --column "
                "counts.x=NAME counts.y=NAME, or name the columns that join them with --on."
            )
        choose("join", "position", Basis.NAME)
        state("Counts are joined by position.")
        return match_by_position(points, counts, options), xy
    choose("join", found[0].name, Basis.USER if on else Basis.NAME)
    state(f"Counts are joined by {', checked against '.join(key.name for key in found)}.")
    matches = _match_by_keys(found, by_pair, counts, roads)
    return matches if points is None else _check_positions(matches, points, counts, options), xy


def _shared_column(counts: CountRows, roads: RoadLinks, options: ReadOptions) -> Key | None:
    if options.on is None:
        return None
    other, _, name = (part.strip() for part in options.on.partition("="))
    own = counts.table.need([name or other], "Correct --on.")
    if roads.table.find([other]) is None and plain(other) in map(plain, columns.LINK_ID):
        theirs = roads.network.links["link_id"]
    else:
        theirs = roads.table.text(roads.table.need([other], "Correct --on LINKS=COUNTS."))
    ids = counts.table.text(own)
    if theirs.equals(roads.network.links["link_id"]):
        ids = roads.link_ids(ids)
    return Key(own, keys.join_ids(ids, theirs))


def _link_id(counts: CountRows, roads: RoadLinks) -> Key | None:
    table = counts.table
    if roads.id_column is None:
        return None
    # A layer's own row number is nothing that a count would refer to by that name.
    theirs = [] if roads.id_column == roads.table.key else [roads.id_column]
    names = sorted([*theirs, *columns.LINK_ID], key=lambda name: plain(name) == "id")
    own = table.find(names)
    if own is None or own == table.key:
        return None
    table.rows((table.cells[own] != "").to_numpy()).ids(own)  # Refuses ids that have lost digits.
    return Key(own, keys.join_ids(roads.link_ids(table.text(own)), roads.network.links["link_id"]))


def _node_pair(counts: CountRows, roads: RoadLinks, options: ReadOptions) -> Key | None:
    table = counts.table
    theirs = roads.end_columns or (columns.FROM[0], columns.TO[0])
    first, last = (
        table.find([end, *usual])
        for end, usual in zip(theirs, (columns.FROM, columns.TO), strict=True)
    )
    # Nodes that were numbered just now cannot be the ones that the counts mean.
    if not (first and last) or (roads.end_columns is None and options.nodes is None):
        return None
    total = options.two_way == "total"
    pairs = keys.join_by_pair(table.text(first), table.text(last), roads, total)
    return Key(f"{first} and {last}", pairs)


def _contradictions(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """For the counts that both keys join: do they share no link?"""
    common = np.intersect1d(first["count"], second["count"])
    return pd.Series(~np.isin(common, first.merge(second)["count"]), common)


def _credible_id(
    key: Key, other: Key | None, points: CountPoints | None, counts: CountRows, roads: RoadLinks
) -> Key | None:
    """Return the link id, unless the other keys contradict it or it is an unconfirmed ``id``."""
    bare, name = plain(key.name) == "id", counts.table.name
    if other is not None and len(other.pairs):
        witness, wrong = other.name, _contradictions(key.pairs, other.pairs)
    elif points is not None and points.on_network.any():
        witness, wrong = "their positions", points.contradicts(key.pairs)
    elif bare and points is not None:
        return None
    else:
        if bare:
            _doubt_bare_id(key, counts, roads)
        return key
    if len(wrong) and wrong.mean() <= _TRUSTED:
        known = key.pairs["count"].nunique() / len(counts.frame)
        return key if not bare or (known > 0.5 and len(wrong) >= 3) else None
    if bare:
        state(f"{key.name} in {name} is not the links' id: it disagrees with {witness}.")
    else:
        total = len(counts.frame)
        disagreeing = total - (~wrong).sum()
        doubt(
            "stale-ids",
            f"{key.name} in {name} disagrees with {witness} for {disagreeing} of {total} counts, "
            "so it is not used.",
            "It may be from another version of the network; to use it anyway, add "
            f"--on {shlex.quote(key.name)}.",
            ("--on", key.name),
            disagreeing,
        )
    return None


def _doubt_bare_id(key: Key, counts: CountRows, roads: RoadLinks) -> None:
    numbers = pd.to_numeric(counts.table.text(key.name), "coerce").dropna().unique()
    if not len(numbers) and key.pairs["count"].nunique() == len(counts.frame):
        return  # Ids that are text do not agree by chance.
    numbered = len(numbers) > 0 and numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1
    whole = len(numbers) > roads.directions.row.max()
    remedy = f"If it holds link ids, add --on {key.name}; if not, add coordinates or node pairs."
    require(
        not numbered or whole or plain(str(roads.id_column)) == "id",
        f"{counts.table.name}: {key.name} seems to number counts, not name links. {remedy}",
    )
    sentence = f"Nothing confirms that {key.name} in {counts.table.name} names links"
    options = ("--on", key.name)
    doubt("unconfirmed-id", f"{sentence}, but it is taken to.", remedy, options, len(counts.frame))


def _match_by_keys(
    found: list[Key], by_pair: Key | None, counts: CountRows, roads: RoadLinks
) -> pd.DataFrame:
    """Take the links on which all of a count's keys agree. A key that finds none abstains."""
    pairs, clashes = found[0].pairs, []
    for key in found[1:]:
        wrong = _contradictions(pairs, key.pairs)
        if wrong.mean() > _TRUSTED:
            sentence = f"{key.name} disagrees with {found[0].name}, and is not used."
            doubt("key-unused", sentence, "Correct the one that is wrong.", counts=wrong.sum())
            continue
        note = f"{found[0].name} disagrees with {key.name}"
        clashes.append(left_out(wrong.index[wrong], statuses.KEYS_DISAGREE, note=note))
        alone = [part[~part["count"].isin(wrong.index)] for part in (pairs, key.pairs)]
        pairs = pd.concat([pairs.merge(key.pairs), *alone], ignore_index=True)
    if by_pair:
        unsure = (
            pairs if found[0] is by_pair else pairs[~pairs["count"].isin(found[0].pairs["count"])]
        )
        clashes.append(left_out(keys.parallel(unsure, roads), statuses.PARALLEL_LINKS))
    note = f"no link has its {found[0].name}"
    unknown = left_out(np.arange(len(counts.frame)), statuses.UNKNOWN_KEY, note=note)
    return overruled(unknown, keys.by_direction(pairs, roads, counts.frame), *clashes)


def _check_positions(
    matches: pd.DataFrame, points: CountPoints, counts: CountRows, options: ReadOptions
) -> pd.DataFrame:
    """Measure how far each count lies from its link, and place those that have no key."""
    joined = matches[matches["link"] >= 0]
    measured = points.measure(joined["count"].to_numpy(), joined["link"].to_numpy())
    matches.loc[joined.index, "distance"] = measured["distance"].to_numpy() / points.roads.unit
    wrong = points.contradicts(joined)
    if wrong.mean() > _TRUSTED or not points.on_network.any():
        doubt(
            "off-their-links",
            f"Many counts in {counts.table.name} lie off the links that they are joined to.",
            "Check the join, and --counts-crs.",
            counts=wrong.sum(),
        )
        return matches
    matches = overruled(matches, left_out(wrong.index[wrong], statuses.OFF_ITS_LINK))
    keyless = matches["count"][matches["code"] == statuses.UNKNOWN_KEY.code]
    if len(keyless) and options.on is None:
        placed = match_by_position(points, counts, options)
        placed = placed[placed["count"].isin(keyless) & (placed["link"] >= 0)]
        status = statuses.BY_POSITION
        matches = overruled(matches, placed.assign(code=status.code, note=status.sentence))
    return matches
