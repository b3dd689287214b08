"""Stream the elements of an XML file. Nothing that it refers to is ever opened."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import pandas as pd

from confload.errors import InputError, require
from confload.formats.frames import from_frame
from confload.formats.table import Table
from confload.network import check_size

MAX_DEPTH = 100
_CHUNK = 2**20
_MAX_TAG = 32 * _CHUNK


class Element(NamedTuple):
    """An element's name, attributes and parent's name. Its text arrives as one called ``#text``."""

    tag: str
    attributes: dict[str, str]
    parent: str


def elements(path: Path) -> Iterator[Element]:
    parser, found, trail = expat.ParserCreate(), list[Element](), [""]

    def start(tag: str, attributes: dict[str, str]) -> None:
        found.append(Element(tag.rpartition(":")[2], attributes, trail[-1]))
        trail.append(found[-1].tag)
        if len(trail) > MAX_DEPTH:
            raise InputError(f"{path} nests deeper than the limit of {MAX_DEPTH}. Export it again.")

    def text(content: str) -> None:
        if not content.isspace():
            found.append(Element("#text", {"text": content}, trail[-1]))

    def refuse_entity(name: str, *_: Any) -> None:
        raise InputError(f"{path} defines the XML entity {name}, which is not read. Write it out.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: trail.pop()
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, refuse_entity
    with path.open("rb") as file:
        while True:
            chunk = file.read(_CHUNK)
            try:
                parser.Parse(chunk, not chunk)
            except InputError:
                raise
            except (expat.ExpatError, ValueError, LookupError) as error:
                raise InputError(f"{path} is not whole XML ({error}). Export it again.") from error
            require(
                file.tell() - parser.CurrentByteIndex <= _MAX_TAG,
                f"{path} has a tag beyond the limit of {_MAX_TAG >> 20} MB. Export it again.",
            )
            yield from found
            found.clear()
            if not chunk:
                return


def root_tag(path: Path) -> str:
    return next(elements(path)).tag


class Records:
    """Collects a table row by row, in Arrow's compact form, and stops at the size limit."""

    _BATCH = 50_000

    def __init__(self, name: str) -> None:
        self.name, self._rows, self._parts = name, list[dict[str, Any]](), list[pd.DataFrame]()

    def __bool__(self) -> bool:
        return bool(self._rows)

    def add(self, row: dict[str, Any]) -> dict[str, Any]:
        """Add a row, which may still be changed until the next one is added."""
        if len(self._rows) == self._BATCH:
            self._parts.append(pd.DataFrame(self._rows, dtype="str"))
            self._rows = []
            check_size(len(self._parts) * self._BATCH + 1, self.name)
        self._rows.append(row)
        return row

    def table(self) -> Table:
        frame = pd.concat([*self._parts, pd.DataFrame(self._rows, dtype="str")], ignore_index=True)
        table = from_frame(frame, self.name)
        return Table(table.name, table.cells, typed=frozenset(table.cells))
