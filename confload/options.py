"""What a user can say about their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from confload.errors import require

# Values of `by` that are computed from the network or the predictions, not read from a column.
DERIVED_CLASSES = ("load", "community", "centrality")


@dataclass(frozen=True)
class ReadOptions:
    """The reading options of :class:`~confload.data.LoadDataModule`, which documents them."""

    nodes: Any = None
    counts: Any = None
    load: str | None = None
    from_column: str | None = None
    to_column: str | None = None
    id_column: str | None = None
    features: Sequence[str] = ()
    group: str | None = None
    by: str | None = None
    attributes: bool = True
    undirected: bool = False
    crs: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        require(self.decimal in (None, ".", ","), f"--decimal is . or , and not {self.decimal!r}.")

    @property
    def named_columns(self) -> list[str]:
        names = (self.load, self.from_column, self.to_column, self.id_column, self.group, self.by)
        return [name for name in (*names, *self.features) if name]
