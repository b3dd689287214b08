"""Choose how a table of counts is joined to the links, and check its keys against each other."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.coordinates import LONLAT, PLANAR, is_geographic, transform
from confload.counts import AMBIGUOUS, UNMATCHED
from confload.errors import InputError, require
from confload.formats.table import plain
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.counts.values import Readings
from confload.reading.matching import keys
from confload.reading.matching.matches import failed, overruled
from confload.reading.matching.position import Survey, match_by_position
from confload.reading.matching.roads import Roads
from confload.reading.places import Places, read_places

log = logging.getLogger(__name__)

_TRUSTED = 0.2  # A key that another one contradicts more often than this is wrong as a whole.


class Key(NamedTuple):
    """The columns of a key, and the ``count`` and ``link`` of the pairs that it makes."""

    name: str
    pairs: pd.DataFrame


def match_counts(
    readings: Readings, roads: Roads, options: ReadOptions
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Return the matches, and where the counts lie in the network's coordinates, if they say."""
    table = readings.table
    on, by_pair = _shared_column(readings, roads, options), _node_pair(readings, roads, options)
    by_id = _link_id(readings, roads)
    try:
        xy = _locate(readings, roads, options)
    except InputError as error:
        if not (on or by_pair or (by_id and plain(by_id.name) != "id")):
            raise
        log.warning("The counts' positions are not checked, because %s", error)
        xy = None
    survey = None if xy is None else Survey(roads, roads.plane.project(xy))
    by_id = by_id and _credible_id(by_id, on or by_pair, survey, readings, roads)
    if by_pair and not on and survey is not None and by_pair.pairs.empty:
        by_pair = None
    found = [key for key in (on, by_id, by_pair) if key]
    if not found:
        if survey is None:
            raise InputError(
                f"{table.name} cannot be joined to {roads.table.name}. Give both a link_id column, "
                "give the counts from and to columns or coordinates, or name a column that both "
                "have with --on."
            )
        log.info("Counts are joined by position.")
        return match_by_position(survey, readings, options), xy
    log.info("Counts are joined by %s.", ", checked against ".join(key.name for key in found))
    matches = _match_by_keys(found, by_pair, readings, roads)
    return matches if survey is None else _check_positions(matches, survey, readings, options), xy


def _shared_column(readings: Readings, roads: Roads, options: ReadOptions) -> Key | None:
    if options.on is None:
        return None
    own = readings.table.need([options.on], "Correct --on.")
    if roads.table.find([options.on]) is None and plain(own) in map(plain, columns.LINK_ID):
        theirs = roads.network.links["link_id"]
    else:
        theirs = roads.table.text(roads.table.need([options.on], "Correct --on."))
    return Key(own, keys.join(readings.table.text(own), theirs))


def _link_id(readings: Readings, roads: Roads) -> Key | None:
    table = readings.table
    if roads.id_column is None:
        return None
    # A layer's own row number is nothing that a count would refer to by that name.
    theirs = [] if roads.id_column == roads.table.key else [roads.id_column]
    names = sorted([*theirs, *columns.LINK_ID], key=lambda name: plain(name) == "id")
    own = table.find(names)
    if own is None or own == table.key:
        return None
    table.rows((table.cells[own] != "").to_numpy()).ids(own)  # Refuses ids that have lost digits.
    return Key(own, keys.join(table.text(own), roads.network.links["link_id"]))


def _node_pair(readings: Readings, roads: Roads, options: ReadOptions) -> Key | None:
    table = readings.table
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
    key: Key, other: Key | None, survey: Survey | None, readings: Readings, roads: Roads
) -> Key | None:
    """Return the link id, unless the other keys contradict it or it is an unconfirmed ``id``."""
    bare, name = plain(key.name) == "id", readings.table.name
    if other is not None and len(other.pairs):
        witness, wrong = other.name, _contradictions(key.pairs, other.pairs)
    elif survey is not None and survey.on_network.any():
        witness, wrong = "their positions", survey.contradicts(key.pairs)
    elif bare and survey is not None:
        return None
    else:
        if bare:
            _doubt_bare_id(key, readings, roads)
        return key
    if len(wrong) and wrong.mean() <= _TRUSTED:
        known = key.pairs["count"].nunique() / len(readings.frame)
        return key if not bare or (known > 0.5 and len(wrong) >= 3) else None
    if bare:
        log.info("%s in %s is not the links' id: it disagrees with %s.", key.name, name, witness)
    else:
        log.warning(
            "%s in %s disagrees with %s for %d of %d counts, so it is not used. It may be from "
            "another version of the network; to use it anyway, add --on %s.",
            *(key.name, name, witness, len(readings.frame) - (~wrong).sum(), len(readings.frame)),
            key.name,
        )
    return None


def _doubt_bare_id(key: Key, readings: Readings, roads: Roads) -> None:
    numbers = pd.to_numeric(readings.table.text(key.name), "coerce").dropna().unique()
    if not len(numbers) and key.pairs["count"].nunique() == len(readings.frame):
        return  # Ids that are text do not agree by chance.
    numbered = len(numbers) > 0 and numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1
    whole = len(numbers) > roads.directions.row.max()
    remedy = f"If it holds link ids, add --on {key.name}; if not, add coordinates or node pairs."
    require(
        not numbered or whole or plain(str(roads.id_column)) == "id",
        f"{readings.table.name}: {key.name} seems to number counts, not name links. {remedy}",
    )
    log.warning(
        "Nothing confirms that %s in %s names links, but it is taken to. %s",
        *(key.name, readings.table.name, remedy),
    )


def _match_by_keys(
    found: list[Key], by_pair: Key | None, readings: Readings, roads: Roads
) -> pd.DataFrame:
    """Take the links on which all of a count's keys agree. A key that finds none abstains."""
    pairs, clashes = found[0].pairs, []
    for key in found[1:]:
        wrong = _contradictions(pairs, key.pairs)
        if wrong.mean() > _TRUSTED:
            log.warning("%s disagrees with %s, and is not used.", key.name, found[0].name)
            continue
        note = f"{found[0].name} disagrees with {key.name}"
        clashes.append(failed(wrong.index[wrong], AMBIGUOUS, note))
        alone = [part[~part["count"].isin(wrong.index)] for part in (pairs, key.pairs)]
        pairs = pd.concat([pairs.merge(key.pairs), *alone], ignore_index=True)
    if by_pair:
        unsure = (
            pairs if found[0] is by_pair else pairs[~pairs["count"].isin(found[0].pairs["count"])]
        )
        note = "parallel links join its nodes; join by link_id"
        clashes.append(failed(keys.parallel(unsure, roads), AMBIGUOUS, note))
    matches = failed(np.arange(len(readings.frame)), UNMATCHED, f"no link has its {found[0].name}")
    for part in (keys.by_direction(pairs, roads, readings.frame), *clashes):
        matches = overruled(matches, part)
    return matches


def _check_positions(
    matches: pd.DataFrame, survey: Survey, readings: Readings, options: ReadOptions
) -> pd.DataFrame:
    """Measure how far each count lies from its link, and place those that have no key."""
    joined = matches[matches["link"] >= 0]
    measured = survey.measure(joined["count"].to_numpy(), joined["link"].to_numpy())
    matches.loc[joined.index, "distance"] = measured["distance"].to_numpy() / survey.roads.unit
    wrong = survey.contradicts(joined)
    if wrong.mean() > _TRUSTED or not survey.on_network.any():
        log.warning(
            "Many counts in %s do not lie on the links that they are joined to. Check the join, "
            "and --counts-crs.",
            readings.table.name,
        )
        return matches
    note = "it lies on another road than the one it is joined to"
    matches = overruled(matches, failed(wrong.index[wrong], AMBIGUOUS, note))
    keyless = matches["count"][matches["note"].str.startswith("no link has")]
    if len(keyless) and options.on is None:
        placed = match_by_position(survey, readings, options)
        placed = placed[placed["count"].isin(keyless) & (placed["link"] >= 0)]
        matches = overruled(matches, placed.assign(note="joined by position"))
    return matches


def _locate(readings: Readings, roads: Roads, options: ReadOptions) -> np.ndarray | None:
    places = read_places(readings.table)
    if places is None or np.isnan(places.xy).any(axis=1).all():
        return None
    require(
        roads.shapes is not None,
        f"the counts have coordinates and {roads.table.name} has none. Add --nodes.",
    )
    assert roads.shapes is not None
    own, theirs = _crs_of(places, roads, options), roads.plane.crs
    if PLANAR not in (own, theirs):
        return transform(places.xy, own, theirs)
    require(
        not is_geographic(own) or np.abs(roads.shapes[0]).max() <= 180,
        f"{readings.table.name} is in degrees and {roads.table.name} is not. Name the network's "
        "coordinate system with --crs.",
    )
    return places.xy


def _crs_of(places: Places, roads: Roads, options: ReadOptions) -> str:
    """A table that does not say is in the network's system, unless its numbers rule that out."""
    if stated := options.counts_crs or places.crs:
        return str(stated)
    assert roads.shapes is not None
    theirs, degrees = roads.plane.crs, np.nanmedian(np.abs(places.xy), axis=0).max() <= 180
    if not is_geographic(theirs):
        return LONLAT if degrees and np.median(np.abs(roads.shapes[0])) > 10_000 else theirs
    if degrees:
        return theirs
    require(
        options.crs and not is_geographic(str(options.crs)),
        "the network is in degrees and the counts are not. Name their coordinate system with "
        "--counts-crs.",
    )
    return str(options.crs)
