"""Released helpers that are no longer used, over the code that replaced them."""

from confload.moved import former_names

__getattr__ = former_names(__name__)
