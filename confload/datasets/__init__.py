"""Networks that can be asked for by name."""

from confload.datasets.city import generate_city
from confload.datasets.source import is_named, open_source

__all__ = ["generate_city", "is_named", "open_source"]
