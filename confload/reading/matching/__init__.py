"""Find the links that each count covers: by a key, a position or a name."""

from confload.moved import former_names

__getattr__ = former_names(__name__)
