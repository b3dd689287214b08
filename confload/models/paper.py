"""GAE, DiGAE and LGNN, after Luo and Colombo (2025)."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import nn

from confload.models.base import LoadModel, check_network_options
from confload.nn import Graph
from confload.nn.convs import ConvName
from confload.nn.encoders import OUTPUTS, DiGAENet, GAENet, LGNNNet
from confload.nn.losses import FrobeniusPinball


class PaperModel(LoadModel):
    """The settings that the paper's models share. The defaults are the paper's.

    Args:
        conv: The graph convolution.
        edge_weights: Pass messages over the δ-filled weights, as the paper says. The authors'
            script gives every link the weight 1.
        hidden: The size of hidden layers.
        embedding: The embedding size per output; LGNN has none.
        layers: The number of convolutions.
        dropout: The dropout rate between them.
        alpha: The quantiles are trained at α/2 and 1 − α/2.
        loss_weights: Weights of the Frobenius, lower pinball and upper pinball terms.
        lr: Adam's learning rate.
        weight_decay: Adam's weight decay.
        patience: Stop after so many steps without a better validation loss.
    """

    def __init__(
        self,
        conv: ConvName = "GraphConv",
        edge_weights: bool = True,
        hidden: int = 8,
        embedding: int = 2,
        layers: int = 2,
        dropout: float = 0.5,
        alpha: float = 0.05,
        loss_weights: tuple[float, float, float] = (1.0, 1.0, 1.0),
        lr: float = 0.01,
        weight_decay: float = 5e-4,
        patience: int | None = None,
    ) -> None:
        super().__init__(alpha, patience=patience)
        check_network_options(dropout, lr, hidden=hidden, embedding=embedding, layers=layers)
        self.save_hyperparameters()
        self.options: Any = self.hparams
        self.loss = FrobeniusPinball(alpha, loss_weights)

    def sizes(self, inputs: int, outputs: int) -> list[int]:
        return [inputs, *[self.options.hidden] * (self.options.layers - 1), outputs]

    def prepare(self, graph: Graph, copies: int = 1) -> Any:
        if not self.options.edge_weights:
            graph = replace(graph, weight=graph.typical_load.expand_as(graph.weight))
        return super().prepare(graph, copies)

    def default_steps(self, train_counts: int, patches: int) -> int:
        return 5001

    def configure_optimizers(self) -> torch.optim.Optimizer:
        o = self.options
        return torch.optim.Adam(
            self.net.parameters(), o.lr, weight_decay=o.weight_decay, fused=True
        )


class GAE(PaperModel):
    """A graph autoencoder with one embedding per node."""

    def build(self, link_features: int) -> nn.Module:
        o = self.options
        return GAENet(o.conv, self.sizes(2, OUTPUTS * o.embedding), o.dropout)


class DiGAE(PaperModel):
    """A directed graph autoencoder, with a source and a target embedding per node."""

    def build(self, link_features: int) -> nn.Module:
        o = self.options
        return DiGAENet(o.conv, self.sizes(2, OUTPUTS * o.embedding), o.dropout)


class LGNN(PaperModel):
    """Node regression on the line graph.

    Args:
        line_graph: Join links head to tail, as the authors' script does, or wherever they share
            an endpoint, as the paper's text says.
    """

    def __init__(
        self, line_graph: Literal["head_to_tail", "shared_endpoint"] = "head_to_tail", **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.save_hyperparameters()
        self.options = self.hparams

    def build(self, link_features: int) -> nn.Module:
        o = self.options
        return LGNNNet(o.conv, self.sizes(4, OUTPUTS), o.dropout, o.line_graph == "shared_endpoint")
