"""From a network to the tensors that models train on."""

from confload.data.module import LoadDataModule
from confload.data.splits import Role

__all__ = ["LoadDataModule", "Role"]
