"""Refuse an archive that would take more memory or time than its size accounts for.

``weights_only=True`` keeps a file from running code, but not from asking for a terabyte.
"""

import math
import pickletools
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_MAGIC = b"PK\x03\x04"  # Without it, torch.load reads an older format, with sizes as declared.
_MOST_VALUES = 1_000_000  # Outside tensors. A fit has some thousands.
_MOST_LEVELS = 32
_MOST_REPEATS = 10_000
_MOST_VIEWS = 8  # How often, on average, tensors and texts may repeat what the file holds once.
# torch also admits bytearray and the tensor classes, which allocate whatever size they are given.
_HARMLESS = re.compile(
    r"collections (OrderedDict|Counter)|__builtin__ set"
    r"|torch\._utils _rebuild_(tensor_v[23]|parameter)"
    r"|torch (Size|device|b?float\d+|u?int\d+|bool|[A-Za-z0-9]+Storage)"
)


def screen_archive(path: str | Path) -> None:
    """Raise a ``ValueError`` unless the file is whole, and is as ``torch.save`` writes them."""
    with Path(path).open("rb") as file:
        _expect(file.read(len(_MAGIC)) == _MAGIC, "it is no archive")
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        plain = all(member.compress_type == zipfile.ZIP_STORED for member in members)
        fits = sum(member.file_size for member in members) <= Path(path).stat().st_size
        _expect(plain and fits, "its members are compressed or overlap")
        # torch.load does not look at the checksums, so a flipped bit would pass.
        _expect(archive.testzip() is None, "a checksum is wrong")
        for member in members:
            if member.filename.lower().endswith("data.pkl"):
                _screen_pickle(archive.read(member))


def _screen_pickle(content: bytes) -> None:
    tuple_at: dict[object, int | None] = {}  # For each place in the memo, where its tuple was made.
    on_top, reuses = None, Counter[int | None]()
    for operation, argument, position in pickletools.genops(content):
        name = operation.name
        if name == "GLOBAL":
            _expect(_HARMLESS.fullmatch(str(argument)), "it holds more than tensors and values")
        if name.endswith("PUT"):
            tuple_at[argument] = on_top
        elif name.endswith("GET"):
            on_top = tuple_at.get(argument)
            reuses[on_top] += 1
        else:
            on_top = position if name.startswith("TUPLE") else None
    # A tuple that holds another twice doubles the time that it takes to hash as a key.
    del reuses[None]
    growth = sum(math.log(1 + times) for times in reuses.values())
    _expect(growth <= math.log(_MOST_REPEATS), "its tuples repeat each other")


class NoIteration(TorchFunctionMode):
    """Keeps a pickle from collecting a tensor's rows, of which it may claim any number."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        _expect(function is not Tensor.unbind, "it iterates over a tensor")
        return function(*args, **(kwargs or {}))


def screen_content(content: Any, file_size: int) -> None:
    """Raise a ``ValueError`` for cycles, and for a few bytes that stand for very many."""
    waiting, values, size = [(content, 0)], 0, 0
    while waiting:
        value, level = waiting.pop()
        if isinstance(value, Tensor):
            size += value.numel() * value.element_size()
            _expect(max(value.shape, default=0) <= file_size, "a tensor is longer than the file")
        elif isinstance(value, str):
            size += len(value)
        elif isinstance(value, dict | list | tuple | set):
            inner = [*value, *value.values()] if isinstance(value, dict) else value
            values += len(inner)
            _expect(values <= _MOST_VALUES and level < _MOST_LEVELS, "it has too many values")
            waiting += [(item, level + 1) for item in inner]
        else:
            _expect(
                value is None or isinstance(value, int | float | torch.device | torch.dtype),
                "it is not plain",
            )
    _expect(size <= _MOST_VIEWS * file_size, "its tensors are larger than the file")


def _expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
