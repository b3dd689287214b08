"""How the user's files were understood: each choice, what it rests on, and each doubt.

A reading step reports through :func:`choose`, :func:`state` and :func:`doubt`. Inside
:func:`recording` these add to a :class:`Reading`; they are logged too, for whoever is watching.
"""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import StrEnum

from confload.errors import require

log = logging.getLogger(__name__)

MATCHED, AMBIGUOUS, UNMATCHED = "matched", "ambiguous", "unmatched"  # A count's outcomes.


class Basis(StrEnum):
    """What a choice rests on."""

    USER = "user"
    NAME = "name"
    VALUES = "values"


@dataclass(frozen=True)
class Choice:
    """One decision about a file.

    Attributes:
        subject: What was decided: a role such as ``counts.date``, ``layer``, or ``crs``.
        value: The column, layer, meaning or system that was taken.
        basis: Why.
    """

    subject: str
    value: str
    basis: Basis


@dataclass(frozen=True)
class Doubt:
    """A sign that a file may have been misread.

    Attributes:
        code: Its kind, such as ``unused-direction``. Programs branch on this.
        sentence: What was seen, and what was done about it.
        remedy: What the user can do, in words.
        options: The same as command-line arguments, which work as pasted.
        counts: How many counts it touches.
    """

    code: str
    sentence: str
    remedy: str
    options: tuple[str, ...] = ()
    counts: int = 0

    def __str__(self) -> str:
        return f"{self.sentence} {self.remedy}"


@dataclass(frozen=True)
class Status:
    """What became of a count. Each reading step names those that it can give.

    Attributes:
        code: Such as ``no-road-near``. Programs branch on this.
        outcome: ``matched``, ``ambiguous`` or ``unmatched``.
        sentence: Why, as ``count_report.csv`` says it.
        remedy: What the user can do. It is empty if they asked for this, or all is well.
    """

    code: str
    outcome: str
    sentence: str = ""
    remedy: str = ""


@dataclass(frozen=True)
class Reading:
    """All that was reported while one set of files was read, each item once.

    The doubts that touch the most counts come first.
    """

    choices: list[Choice] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        """Whether nothing was read, as for a network that was generated or stored."""
        return not self.statements

    def accept(self, codes: Sequence[str]) -> None:
        """Turn the doubts with these codes into statements."""
        accepted = [found for found in self.doubts if found.code in codes]
        self.doubts[:] = [found for found in self.doubts if found not in accepted]
        self.statements.extend(found.sentence for found in accepted)
        for found in accepted:
            log.info("%s", found.sentence)

    def refuse_doubts(self) -> None:
        """Raise an error that names each doubt, if there is any."""
        listed = "".join(f"\n- {found.code}: {found}" for found in self.doubts)
        require(
            not self.doubts,
            "--strict allows no open doubt. Settle each of these, or let it stand with --accept "
            f"CODE:{listed}",
        )


_current: ContextVar[Reading | None] = ContextVar("reading", default=None)
_is_withheld: ContextVar[bool] = ContextVar("withheld", default=False)


@contextmanager
def recording() -> Iterator[Reading]:
    """Collect what is reported in this block. An inner block adds to the outer one's record.

    The doubts are logged when the block ends, since only then is their order known.
    """
    if outer := _current.get():
        yield outer
        return
    with _own_record(is_withheld=False) as reading:
        try:
            yield reading
        finally:
            for found in reading.doubts:
                log.warning("%s", found)


def withheld() -> AbstractContextManager[Reading]:
    """Give this block a record of its own, of which nothing is logged, as for a trial."""
    return _own_record(is_withheld=True)


@contextmanager
def concerning(name: str) -> Iterator[Reading]:
    """Read a further table, whose choices are not those of the counts.

    Its statements are passed on under its ``name``. Its doubts are left to the caller.
    """
    with withheld() as reading:
        yield reading
    for sentence in reading.statements:
        state(f"In {name}: {sentence}")


@contextmanager
def _own_record(is_withheld: bool) -> Iterator[Reading]:
    reading = Reading()
    with ExitStack() as stack:
        stack.callback(_current.reset, _current.set(reading))
        stack.callback(_is_withheld.reset, _is_withheld.set(is_withheld))
        yield reading


def pasted(*arguments: str) -> str:
    """Return arguments as they are typed in a shell.

    >>> print(pasted("--period", "Date of Count", "--where", "year>=2020"))
    --period 'Date of Count' --where 'year>=2020'
    """
    return shlex.join(arguments)


def choose(subject: str, value: str, basis: Basis) -> None:
    """Record a choice. One that rests on values alone also needs a :func:`doubt`."""
    choice, reading = Choice(subject, value, basis), _current.get()
    if reading is not None and choice not in reading.choices:
        reading.choices.append(choice)


def state(sentence: str) -> None:
    """Say what was understood or done, where nothing speaks against it."""
    reading = _current.get()
    if reading is not None and sentence not in reading.statements:
        reading.statements.append(sentence)
    if not _is_withheld.get():
        log.info("%s", sentence)


def doubt(
    code: str, sentence: str, remedy: str, options: Sequence[str] = (), counts: int = 0
) -> None:
    """Raise a :class:`Doubt`, whose attributes these are."""
    found, reading = Doubt(code, sentence, remedy, tuple(options), int(counts)), _current.get()
    if reading is None:
        log.warning("%s", found)
    elif found not in reading.doubts:
        reading.doubts.append(found)
        reading.doubts.sort(key=lambda each: -each.counts)
