"""Find the turning movements of a table that names them by compass point, wide or long."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from confload.doubts import Basis, choose, doubt, pasted, state
from confload.errors import InputError
from confload.formats.table import Table
from confload.options import ReadOptions
from confload.reading import columns
from confload.reading.matching.compass import NONE
from confload.reading.matching.road_names import spellings
from confload.reading.matching.turn_words import Movement, read_movement

VOLUME = "volume"  # What the sum of several columns of movements is called.
_LEG = ("leg", "arm", "from_leg", "from_arm", "junction_leg", "intersection_leg", "knotenarm")
_APPROACH = ("approach", "appr", "approach_dir", "approach_direction", "entry", "zufahrt")
_MOVEMENT = ("movement", "turn", "turning_movement", "mvmt", "turn_type", "maneuver", "manoeuvre")
_EXIT = ("to_leg", "to_arm", "exit", "exit_leg", "departure")
_ALL_VEHICLES = frozenset(spellings("vehicle vehicles veh total all volume vol count kfz"))
_CLASSES = frozenset(spellings("car cars truck trucks bus buses lgv hgv lights heavies pkw lkw"))
_NO_VEHICLES = frozenset(spellings("ped peds pedestrian pedestrians bike bikes bicycles crosswalk"))
_LEAST_COLUMNS = 3  # The approaches of a T junction, or the turns of one approach.
_OPPOSITE = {0: "south", 90: "west", 180: "north", 270: "east"}


class Movements(NamedTuple):
    """The movements of a table.

    Attributes:
        frame: A row for each, with the table's ``row``, the ``value``, and ``origin`` and ``turn``
            as in :class:`Movement`.
        columns: The columns that they were read from.
        load: What to call their values.
    """

    frame: pd.DataFrame
    columns: list[str]
    load: str


def wide_movements(table: Table, options: ReadOptions) -> Movements | None:
    """Read columns such as NBL or n_appr_vehicle, or left, through and right beside an approach."""
    parsed = {column: read_movement(column, options.meanings) for column in table.cells}
    whole = {
        column: found
        for column, found in parsed.items()
        # NB alone is a direction on any road: it takes a turn, or a word such as approach.
        if not np.isnan(found.origin) and (found.marked or not np.isnan(found.turn))
    }
    turns = {c: m for c, m in parsed.items() if np.isnan(m.origin) and not np.isnan(m.turn)}
    chosen, approach = _family(whole, table, options), None
    if not chosen and len({m.turn for m in turns.values()}) >= _LEAST_COLUMNS:
        approach = _approach_column(table, options, or_direction=True)
        chosen = _family(turns, table, options) if approach else []
    if not chosen:
        return None
    own = _origins(table, approach, options) if approach else np.nan
    parts = [
        pd.DataFrame({"row": np.arange(len(table)), "value": table.numbers(column)}).assign(
            origin=own if approach else parsed[column].origin, turn=parsed[column].turn
        )
        for column in chosen
    ]
    state(f"Counts at junctions: {', '.join(chosen[:12])}{' and more' * (len(chosen) > 12)}")
    _doubt_bare_points([parsed[column] for column in chosen if not approach], table, options)
    used = [*whole, *turns, approach] if approach else list(whole)
    return Movements(pd.concat(parts, ignore_index=True), used, options.load or VOLUME)


def _family(parsed: dict[str, Movement], table: Table, options: ReadOptions) -> list[str]:
    """Of columns for several classes or measures, return those that hold the load."""
    families = defaultdict(list)
    for column in sorted(parsed):
        families[parsed[column].rest].append(column)
    kept = {
        rest: family
        for rest, family in sorted(families.items())
        if len(family) >= _LEAST_COLUMNS and not any(table.is_text(c).all() for c in family)
    }
    named = table.find([options.load]) if options.load else None
    if named:
        fits = (f for f in kept.values() if named in f or _adds_up_to(named, f, table))
        return next(fits, [])
    if options.load not in (None, VOLUME):
        return []
    kept = {rest: family for rest, family in kept.items() if not _NO_VEHICLES & set(rest)}
    for rest, family in kept.items():
        if set(rest) <= _ALL_VEHICLES:
            return family
    if len(kept) < 2 or all(set(rest) <= _CLASSES for rest in kept):
        return [column for family in kept.values() for column in family]
    raise InputError(
        f"{table.name} has several sets of turning movements. Name one column of the set to use, "
        f"as in {' or '.join(pasted('--load', family[0]) for family in kept.values())}."
    )


def _adds_up_to(total: str, family: list[str], table: Table) -> bool:
    parts = np.nansum([table.numbers(column) for column in family], axis=0)
    return bool(np.isclose(parts, table.numbers(total), rtol=0.01).mean() > 0.5)


def _doubt_bare_points(found: list[Movement], table: Table, options: ReadOptions) -> None:
    bare = {m.point: m.origin for m in found if not (m.heading or m.marked)}
    bare = {word: leg for word, leg in bare.items() if word not in options.meanings}
    if bare:
        turned = [f"{word}={_OPPOSITE[round(leg / 90) % 4 * 90]}" for word, leg in bare.items()]
        kept = [f"{word}={_OPPOSITE[round(leg / 90 + 2) % 4 * 90]}" for word, leg in bare.items()]
        doubt(
            "leg-or-heading",
            f"In the columns of {table.name}, {', '.join(bare)} are taken as the legs that traffic "
            "comes from.",
            f"Confirm that with {pasted('--meaning', *kept)}. If they are the way that it heads, "
            f"add {pasted('--meaning', *turned)}.",
            ("--meaning", *kept),
            len(table),
        )


def is_long(table: Table, options: ReadOptions) -> bool:
    """Whether the rows are turning movements, and not only approaches."""
    return _turn_column(table, options) is not None


def has_approaches(table: Table, options: ReadOptions) -> bool:
    """Whether each row names the leg or approach of a junction, and no direction of travel."""
    column = _approach_column(table, options, or_direction=False)
    return column is not None and not (options.direction or table.find(columns.DIRECTION))


def long_movements(table: Table, options: ReadOptions) -> Movements:
    """Read a row per approach, or per approach and turn."""
    turning = _turn_column(table, options)
    approach = _approach_column(table, options, or_direction=turning is not None)
    load = columns.load_column(table, options)
    frame = pd.DataFrame({"row": np.arange(len(table)), "value": table.numbers(load)})
    frame["origin"], frame["turn"] = _origins(table, str(approach or turning), options), np.nan
    if turning:
        choose("counts.movement", turning, _basis("movement", options))
        frame["turn"] = _turns(table, turning, frame["origin"].to_numpy(), options)
        frame = frame[frame["turn"].notna()]
    elif approach in table.matching(_LEG) and not options.column_for("counts.leg"):
        confirm = ("--column", f"counts.leg={approach}")
        doubt(
            "leg-entering",
            f"{table.name} does not say which way each {approach} was counted, so it is taken as "
            f"{'both ways together' if options.two_way == 'total' else 'entering the junction'}.",
            f"Confirm that with {pasted(*confirm)}. Counts of both ways take --two-way total.",
            confirm,
            len(table),
        )
    return Movements(frame, [column for column in (approach, turning) if column], load)


def _basis(role: str, options: ReadOptions) -> Basis:
    return Basis.USER if options.column_for(f"counts.{role}") else Basis.NAME


def _named(table: Table, role: str, options: ReadOptions) -> str | None:
    name = options.column_for(f"counts.{role}")
    return table.need([name], f"Correct --column counts.{role}.") if name else None


def _parsed(table: Table, column: str, options: ReadOptions) -> pd.DataFrame:
    """Return the fields of :class:`Movement` for each cell."""
    at, cells = pd.factorize(table.cells[column])
    found = pd.DataFrame([read_movement(cell, options.meanings) for cell in cells])
    return found.iloc[at].reset_index(drop=True)


def _approach_column(table: Table, options: ReadOptions, or_direction: bool) -> str | None:
    if named := _named(table, "leg", options) or _named(table, "approach", options):
        return named
    usual = [*_LEG, *_APPROACH]
    if or_direction:
        usual += [options.direction] if options.direction else columns.DIRECTION
    found = table.matching(usual)
    return next(
        (c for c in found if _parsed(table, c, options)["origin"].notna().mean() > 0.5), None
    )


def _turn_column(table: Table, options: ReadOptions) -> str | None:
    if named := _named(table, "movement", options):
        return named
    for column in table.matching([*_MOVEMENT, *_EXIT]):
        found = _parsed(table, column, options).notna()
        approach = _approach_column(table, options, or_direction=True)
        telling = found["origin" if column in table.matching(_EXIT) else "turn"]
        if (telling & (found["origin"] | bool(approach))).mean() > 0.3:
            return column
    return None


def _origins(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    """Return each row's leg. In a column of directions, a bare compass point is a heading."""
    found = _parsed(table, column, options)
    problem = "not a leg or a heading. Say what it is, as in --meaning WORD=north."
    table.refuse(found["origin"].isna() & table.is_filled(column), column, problem)
    leg = column == _named(table, "leg", options) or column in table.matching(_LEG)
    heading = not leg and column in table.matching([options.direction or "", *columns.DIRECTION])
    if column == table.find([options.direction or ""]):
        heading = True
    elif not heading and column not in table.matching(_MOVEMENT):
        role = "leg" if leg else "approach"
        choose(f"counts.{role}", column, _basis(role, options))
    bare = ~found["heading"] & ~found["marked"]
    if bare.any():
        meant = "the way that traffic heads" if heading else "the leg that traffic comes from"
        state(f"Counts at junctions: {column} is {meant}.")
    return np.where(bare & heading, (found["origin"] + 180) % 360, found["origin"])


def _turns(table: Table, column: str, origin: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Return each row's turn, and NaN for totals and for those on foot."""
    found = _parsed(table, column, options)
    turn = found["turn"]
    if column in table.matching(_EXIT) or turn.isna().all():
        # Traffic that leaves northbound does so by the north leg.
        turn = (found["origin"] + 180 * found["heading"] - origin) % 360
    other = _ALL_VEHICLES | _NO_VEHICLES | {NONE}
    aside = found["rest"].map(lambda rest: bool(other & set(rest))) & turn.isna()
    problem = "not a turn. Say what it is, as in --meaning WORD=left, through, right or none."
    table.refuse(turn.isna() & ~aside & ~np.isnan(origin), column, problem)
    if aside.any():
        words = ", ".join(sorted(table.text(column)[aside].unique()))
        state(f"Rows whose {column} is {words} are no turns of vehicles, and are left out.")
    return turn.to_numpy()
