"""Refuse an archive that would take more memory or time than its size accounts for.

``weights_only=True`` keeps a file from running code, but not from asking for a terabyte.
"""

import pickletools
import re
import zipfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

_MAGIC = b"PK\x03\x04"  # Without it, torch.load reads an older format, with sizes as declared.
_MOST_VALUES = 1_000_000  # Outside tensors. A fit with 10 folds has about 3,000.
_MOST_LEVELS = 32
_MOST_VIEWS = 8  # How often, on average, tensors and texts may repeat what the file holds once.
# torch also admits bytearray and the tensor classes, which allocate whatever size they are given.
_HARMLESS = re.compile(
    r"collections (OrderedDict|Counter)"
    r"|torch\._utils _rebuild_(tensor_v2|parameter)"
    r"|torch (Size|device|[A-Za-z0-9]+Storage)"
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
    for operation, argument, _ in pickletools.genops(content):
        if operation.name == "GLOBAL":
            _expect(_HARMLESS.fullmatch(str(argument)), "it holds more than tensors and values")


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
        elif isinstance(value, dict | list | tuple):
            inner = [*value, *value.values()] if isinstance(value, dict) else value
            values += len(inner)
            _expect(values <= _MOST_VALUES and level < _MOST_LEVELS, "it has too many values")
            waiting += [(item, level + 1) for item in inner]
        else:
            _expect(
                value is None or isinstance(value, int | float | torch.device), "it is not plain"
            )
    _expect(size <= _MOST_VIEWS * file_size, "its tensors are larger than the file")


def _expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
