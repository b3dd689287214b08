"""What the data module hands to Lightning."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any

from torch import Tensor

from confload.nn import Graph


@dataclass(eq=False)
class Batch:
    """One patch of the network. Only ``graph`` reaches a model's forward pass.

    Attributes:
        graph: The patch, with training loads only.
        links: Each link's number in the whole network.
        owned: The links that this batch answers for. The others are context, or another rank's.
        scored: Where in the patch the loss is taken, padded to one length; (splits, length).
        target: The loads there.
        mask: False on the padding.
        cache: Room for the model to keep its prepared form of the graph, if there is any.
    """

    graph: Graph
    links: Tensor
    owned: Tensor
    scored: Tensor
    target: Tensor
    mask: Tensor
    cache: dict[Any, Any] | None = field(default_factory=dict)


@dataclass
class Loader:
    """Cycles through ready batches.

    Not a ``DataLoader``, so Lightning adds no distributed sampler, which would pad with
    duplicates. The batches are already this rank's own.
    """

    batches: list[Batch]
    length: int
    _served: int = 0
    _start: int = 0

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        self._served, self._start = self._start, 0
        for batch in islice(cycle(self.batches), self._served, self.length):
            self._served += 1
            yield batch

    def state_dict(self) -> dict[str, int]:
        """With this, a fit that was stopped inside an epoch goes on with the next patch."""
        return {"served": self._served % self.length}

    def load_state_dict(self, state: dict[str, int]) -> None:
        self._start = state["served"] % self.length
