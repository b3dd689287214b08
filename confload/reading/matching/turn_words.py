"""Read the words for turning movements, in cells and in the names of columns.

A leg is not a heading: traffic that is northbound (NB) comes from the south leg.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from confload.reading.matching.compass import BEARINGS, read_words
from confload.reading.matching.road_names import fold, spellings

# Degrees clockwise from the leg that a movement comes from to the one that it leaves by.
TURNS = {"uturn": 0.0, "left": 90.0, "through": 180.0, "right": 270.0}
_TURN_WORDS = spellings(
    "left l lt links linksaf gauche izquierda sinistra esquerda,"
    "through t th thru thr straight ahead geradeaus rechtdoor direct recto dritto frente,"
    "right r rt rechts rechtsaf droite derecha destra direita,"
    "uturn u ut uturns wenden demitour"
)
ALL_VEHICLES = frozenset(spellings("vehicle vehicles veh total all volume vol count kfz"))
NO_VEHICLES = frozenset(spellings("ped peds pedestrian pedestrians bike bikes bicycles crosswalk"))
_MARKERS = frozenset(spellings("appr approach app leg arm from entering entry zufahrt von"))
_FILLERS = frozenset(spellings("to turn turns turning nach"))
_GLUED = re.compile(r"\b([ns][ew]|[nsew])b(lt?|th?|rt?|ut?)?\b")
_BOUND = re.compile(
    r"\b(north|south|east|west|north ?east|north ?west|south ?east|south ?west) ?bound"
)


class Movement(NamedTuple):
    """What a word or a column's name says. Legs are bearings from the junction, or NaN.

    Attributes:
        origin: The leg that the traffic comes from.
        turn: A value of ``TURNS``, or the like from a named exit.
        heading: It was given as a heading, such as NB.
        marked: A word such as "approach" or "from" says that it is at a junction.
        point: The word for the compass point.
        rest: The words that are left, such as a class of vehicle.
    """

    origin: float
    turn: float
    heading: bool
    marked: bool
    point: str
    rest: tuple[str, ...]


def read_movement(text: str, meanings: Mapping[str, str]) -> Movement:
    """Read a movement, or as much of one as the text has. A bare compass point is a leg.

    >>> [read_movement(text, {})[:2] for text in ("NBL", "n_appr_cars_r", "West to North")]
    [(180.0, 90.0), (0.0, 270.0), (270.0, 90.0)]
    """
    words = [meanings.get(word, word) for word in _words(meanings.get(text.casefold(), text))]
    points = read_words([word for word in words if word not in _TURN_WORDS], "", {})
    legs = [BEARINGS[points[word]] for word in words if points.get(word) in BEARINGS]
    turns = [TURNS[_TURN_WORDS[word]] for word in words if word in _TURN_WORDS]
    heading = "bound" in words
    origin = (legs[0] + 180 * heading) % 360 if legs else np.nan
    turn = turns[0] if turns else np.nan
    routed = len(legs) == 2 and not turns and bool(_FILLERS & set(words))
    if routed:
        turn = (legs[1] - legs[0]) % 360
    known = {"bound", *_MARKERS, *_FILLERS, *_TURN_WORDS}
    compass = [word for word in _words(text) if points.get(meanings.get(word, word)) in BEARINGS]
    rest = tuple(word for word in words if word not in known and points.get(word) not in BEARINGS)
    marked = routed or bool(_MARKERS & set(words))
    return Movement(origin, turn, heading, marked, "".join(compass[:1]), rest)


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|_", " ", text)
    text = re.sub(r"\b([nsew])/b\b", r"\1b", fold(text))
    text = _BOUND.sub(r"\1 bound ", _GLUED.sub(r"\1 bound \2", text))
    text = re.sub(r"\b(north|south)[ -]?(east|west)", r"\1\2", text)
    return re.findall(r"[^\W_]+", text)
