"""Plain torch modules that run a stack of independent members along a leading dimension."""

from confload.nn.graph import Graph
from confload.nn.losses import Loss
from confload.nn.sparse import SparseMatrix
from confload.nn.stacked import Linear, Noise, at_links

__all__ = ["Graph", "Linear", "Loss", "Noise", "SparseMatrix", "at_links"]
