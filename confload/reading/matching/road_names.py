"""Compare the road that a count names, or its class, with that of a link."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from confload.formats.table import Table

_TYPES = {
    **{"street": "st", "avenue": "ave", "av": "ave", "road": "rd", "boulevard": "blvd"},
    **{"drive": "dr", "lane": "ln", "highway": "hwy", "parkway": "pkwy", "freeway": "fwy"},
    **{"expressway": "expy", "place": "pl", "court": "ct", "strasse": "str"},
}
_SHORT = _TYPES | {"north": "n", "south": "s", "east": "e", "west": "w", "interstate": "i"}
_GENERIC = {*_TYPES.values(), "n", "s", "e", "w"}
_WHEREABOUTS = re.compile(
    r"\s(?:(?:north|south|east|west|[nsew])(?: of|/o)|at|near|between|btwn|from)\s.*|[@(].*"
)
_BOUND = re.compile(r"\b(?:[nsew]b|(?:north|south|east|west)bound)\b")


def road_keys(name: str) -> tuple[str, str]:
    """Return a name's words in one spelling, and those among them that identify the road.

    >>> road_keys("N. Main Street NB (at 5th)"), road_keys("Interstate 95") == road_keys("I-95")
    (('main n st', 'main'), True)
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = _BOUND.sub("", _WHEREABOUTS.sub("", text)).replace("strasse", " str")
    words = sorted(_SHORT.get(word, word) for word in re.findall(r"\d+|[^\W\d_]+", text))
    return " ".join(words), " ".join([word for word in words if word not in _GENERIC] or words)


def _codes(own: pd.Series, other: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Number both columns' keys alike, in arrays of shape (rows, 2); −1 is no name."""
    at, names = pd.factorize(pd.concat([own, other]).fillna(""))
    keys = np.array([road_keys(name) for name in names], object)
    codes = np.where(keys == "", -1, pd.factorize(keys.ravel())[0].reshape(-1, 2))[at]
    return codes[: len(own)], codes[len(own) :]


def disagreement(
    counts: Table, links: Table, names: Sequence[str], count: np.ndarray, link: np.ndarray
) -> tuple[np.ndarray, float]:
    """Compare the columns called any of ``names``, for pairs of a count and a link.

    Only columns that often agree are used, since two files may have different vocabularies.

    Returns:
        For each pair 0 (the same, or the count has no name), ¼ (nearly the same), ½ (the link has
        no name) or 1; and the share of named counts that agree with some link of their pairs.
    """
    levels, rate = [], 0.0
    used, link = np.unique(link, return_inverse=True)
    for own, other in product(counts.matching(names), links.matching(names)):
        ours, theirs = _codes(counts.text(own), links.rows(used).text(other))
        ours, theirs = ours[count], theirs[link]
        named, (same, alike) = ours[:, 0] >= 0, (ours == theirs).T
        agreeing = len(np.unique(count[named & alike])) / max(1, len(np.unique(count[named])))
        if agreeing >= 0.3:
            level = np.select([~named, same, alike, theirs[:, 0] < 0], [np.nan, 0, 0.25, 0.5], 1)
            levels.append(level)
            rate = max(rate, agreeing)
    return np.nan_to_num(np.fmin.reduce(levels)) if levels else np.zeros(len(count)), rate


def same_road(first: pd.Series, second: pd.Series) -> np.ndarray:
    """Compare names row by row, apart from words such as north and street."""
    if first.empty:
        return np.zeros(0, bool)
    ours, theirs = _codes(first, second)
    return ours[:, 1] == theirs[:, 1]
