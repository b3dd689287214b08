"""From a table of links to the network on the ground, one step a module."""

from confload.moved import former_names

__getattr__ = former_names(__name__)
