"""From a table of counts to observations, one step a module."""

from confload.moved import former_names

__getattr__ = former_names(__name__)
