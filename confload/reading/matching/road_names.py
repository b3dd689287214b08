"""Compare road names as people write them, also inside a description of a place."""

import re
import unicodedata
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

# How far two names disagree. UNKNOWN is also for a name that is only part of the other.
SAME, ALIKE, UNKNOWN, OTHER = 0.0, 0.25, 0.5, 1.0


def spellings(groups: str) -> dict[str, str]:
    """Map each word of the comma-separated groups to the first word of its group."""
    return {word: group.split()[0] for group in groups.split(",") for word in group.split()}


_TYPES = spellings(
    "st street saint str strasse straat, ave avenue av avenida avda avinguda, rd road, dr drive,"
    "blvd boulevard bd bvd boul, ln lane, hwy highway, pkwy parkway pky, fwy freeway, way wy,"
    "expy expressway expwy xwy, pl place platz plein plaza piazza, ct court crt, cres crescent,"
    "ter terrace terr, gdns gardens, sq square, trl trail, cir circle crcl, cl close, aly alley,"
    "tpke turnpike, rte route rt, rue, chemin ch, allee, quai, calle carrer, ctra carretera,"
    "paseo, via, viale, corso, rua, weg, laan, gasse, ul ulica, vej, gade, vagen, gatan, katu"
)
_COMPASS = spellings(
    "n north, s south, e east, w west, ne northeast, nw northwest, se southeast, sw southwest"
)
_SHORT = (
    _TYPES
    | _COMPASS
    | spellings(
        "i interstate, mt mount, ft fort, hts heights, pk park, gt great, 1 first, 2 second,"
        "3 third, 4 fourth, 5 fifth, 6 sixth, 7 seventh, 8 eighth, 9 ninth, 10 tenth"
    )
)
_PARTICLES = frozenset(spellings("the of de du des la le les del della di da do van der"))
_WHEREABOUTS = (
    r"\s(?:(?:north|south|east|west|[nsew]) ?(?: of|/o)|at|near|between|btwn|from|to|on"
    r"|entre|zwischen|hohe|tussen|tra)\s"
)
_BREAK = re.compile(rf"{_WHEREABOUTS}|\s[-\u2013\u2014]+\s|[@(),:|]")
_EITHER = re.compile(r"[;/&]")
_CROSSING = re.compile(r"[/&@]|\s(?:at|x)\s")
_NOISE = re.compile(r"\b(?:[nsew]/?b|(?:north|south|east|west) ?bound)\b|['\u2019]")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_JOINED_TYPE = re.compile(
    r"(?<=[a-z]{3})"
    r"(strasse|straat|str|weg|laan|gasse|platz|plein|allee|vej|gade|vagen|gatan|katu)\b"
)
_ROUTE_NUMBER = re.compile(r"[a-z]{1,3}[ -]?\d{1,4}[a-z]?")
_MISSPELT = 0.9  # The share of letters in common that allows one slip in a name of ten.


class RoadName(NamedTuple):
    """The words that identify a road, those for its type, and its points of the compass."""

    words: tuple[str, ...]
    types: frozenset[str]
    compass: frozenset[str]


def fold(text: str) -> str:
    """Return lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def phrases(description: str) -> list[str]:
    """Cut a description where it passes from one place to the next.

    >>> phrases("King St: Bay St to York St"), phrases("A27 north of Fareham")
    (['king st', 'bay st', 'york st'], ['a27', 'fareham'])
    """
    parts = _BREAK.split(_NOISE.sub("", fold(description)))
    return [part.strip() for part in parts if part.strip()]


def names_crossing(description: str) -> bool:
    """Whether it begins like "King St / Bay St" or "King St at Bay St"."""
    text = re.sub(r"\b[nsew]/[ob]\b", "", fold(description).partition(":")[0])
    return _CROSSING.search(text) is not None


@lru_cache(maxsize=2**16)
def parse_names(description: str, phrase: int = 0) -> tuple[RoadName, ...]:
    """Return the names in one phrase of a description. "A1;E15" has two."""
    text = "".join(phrases(description)[phrase : phrase + 1])
    names = (_parse(part) for part in _EITHER.split(text))
    return tuple(name for name in names if name.words)


def _parse(text: str) -> RoadName:
    text = _JOINED_TYPE.sub(r" \1", _ORDINAL.sub("", text))
    words = [_SHORT.get(word, word.lstrip("0")) for word in re.findall(r"\d+|[^\W\d_]+", text)]
    types, compass = (frozenset(w for w in words if w in kind) for kind in (_TYPES, _COMPASS))
    own = [word for word in words if word and word not in types | compass | _PARTICLES]
    return RoadName(tuple(own or words), types, compass)


def looks_like_road(description: str, phrase: int = 0) -> bool:
    """Whether the phrase has a word such as "street", or is a number such as "A27"."""
    text = "".join(phrases(description)[phrase : phrase + 1])
    typed = any(name.types for name in parse_names(description, phrase))
    return typed or _ROUTE_NUMBER.fullmatch(text) is not None


def _compare(first: RoadName, second: RoadName) -> float:
    nested = first.types <= second.types or second.types <= first.types
    letters = "".join(first.words), "".join(second.words)
    if letters[0] == letters[1] or sorted(first.words) == sorted(second.words):
        if first.types == second.types:
            return SAME if first.compass == second.compass else ALIKE
        # Victoria is Victoria Street, but Victoria Place is another road.
        return ALIKE if not (first.types and second.types) else UNKNOWN if nested else OTHER
    if not nested:
        return OTHER
    fewer, more = sorted((set(first.words), set(second.words)), key=len)
    telling = any(word.isdigit() or len(word) > 2 for word in fewer - set(_TYPES.values()))
    if fewer < more and telling:
        return UNKNOWN
    return ALIKE if _misspelt(*letters) else OTHER


def _misspelt(first: str, second: str) -> bool:
    if first[:2] != second[:2] or not (first + second).isalpha():
        return False
    return SequenceMatcher(None, first, second).ratio() >= _MISSPELT


def compare_names(own: pd.Series, other: pd.Series, phrase: int = 0) -> np.ndarray:
    """Return how far the names disagree, row by row. It is NaN where either has none.

    >>> counts = pd.Series(["N. Main Street NB (at 5th)", "Interstate 95", "Oak Ave", None])
    >>> compare_names(counts, pd.Series(["Main St", "I-95", "Oak Place", "A1"])).tolist()
    [0.25, 0.0, 1.0, nan]
    """
    (ours, our_texts), (theirs, their_texts) = (pd.factorize(n.fillna("")) for n in (own, other))
    our_names = [parse_names(text, phrase) for text in our_texts]
    their_names = [parse_names(text) for text in their_texts]
    distinct, at = np.unique(ours * len(their_names) + theirs, return_inverse=True)
    levels = np.full(len(distinct), np.nan)
    for row, pair in enumerate(distinct.tolist()):
        i, j = divmod(pair, len(their_names))
        found = (_compare(*names) for names in product(our_names[i], their_names[j]))
        levels[row] = min(found, default=np.nan)
    return levels[at]


def same_road(first: pd.Series, second: pd.Series) -> np.ndarray:
    """Compare names row by row, apart from words such as north. Two gaps are the same."""
    blank = (first.fillna("") == "").to_numpy() & (second.fillna("") == "").to_numpy()
    return blank | (compare_names(first, second) <= ALIKE)
