"""Soft flow conservation, by Gaussian belief propagation in O(links).

Each node says that inflow − outflow ~ N(0, slack). Only the *net* flow of a two-way road enters
that equation, so messages run on roads, not links. This removes the loop that the two directions
would form, which makes the result exact on any tree of roads, and it lets the two directions
be correlated.
"""

from typing import NamedTuple

import torch
from torch import Tensor

_TINY = 1e-12


class Arcs(NamedTuple):
    """The links, followed by a phantom reverse for each link that has none.

    Attributes:
        head: The node that each arc enters.
        reverse: Each arc's opposite arc.
        twin: Each link's reverse link, or itself.
        paired: 1 for links with a reverse link.
        through: 0 for self-loops, which bring to a node what they take away.
        single: The links that have phantoms.
    """

    head: Tensor
    reverse: Tensor
    twin: Tensor
    paired: Tensor
    through: Tensor
    single: Tensor

    @classmethod
    def of(cls, source: Tensor, target: Tensor, twin: Tensor) -> "Arcs":
        links, paired = torch.arange(len(source)), twin >= 0
        single = links[~paired]
        reverse = twin.masked_scatter(~paired, len(links) + torch.arange(len(single)))
        return cls(
            torch.cat([target, source[single]]),
            torch.cat([reverse, single]),
            torch.where(paired, twin, links),
            paired.float(),
            (source != target).float(),
            single,
        )


class Messages(NamedTuple):
    """What each arc's head node makes of its flow, from all its other arcs."""

    mean: Tensor
    variance: Tensor


def take(x: Tensor, index: Tensor) -> Tensor:
    """Return ``x[:, index]``, by the route with the cheaper backward pass."""
    return x.gather(1, index.expand(len(x), -1))


def add_up(x: Tensor, index: Tensor, size: int) -> Tensor:
    """Sum the columns of ``x`` that share an ``index``."""
    return x.new_zeros(len(x), size).scatter_add_(1, index.expand_as(x), x)


def conserve(
    arcs: Arcs,
    mean: Tensor,
    variance: Tensor,
    correlation: Tensor,
    slack: Tensor,
    sweeps: int,
    start: Messages | None = None,
) -> tuple[Tensor, Tensor, Messages]:
    """Return each link's posterior mean and variance, in linear units, and the last messages.

    Args:
        arcs: The graph.
        mean: Prior means, of shape (members, links).
        variance: Prior variances; 0 for a known load.
        correlation: Prior correlation with the reverse link; the two values are averaged.
        slack: The variance of each node's imbalance, of shape (members, nodes); positive.
        sweeps: How many nodes far the evidence travels.
        start: Messages under similar priors. Starting from them saves sweeps.
    """
    links, nodes = mean.shape[1], slack.shape[1]
    twin_variance = take(variance, arcs.twin) * arcs.paired
    correlation = (correlation + take(correlation, arcs.twin)) / 2
    covariance = correlation * (variance * twin_variance + _TINY**2).sqrt()
    net = (mean - take(mean, arcs.twin) * arcs.paired) * arcs.through
    net_variance = (variance + twin_variance - 2 * covariance).relu() * arcs.through + _TINY

    prior = torch.cat([net, -take(net, arcs.single)], 1)
    prior_variance = torch.cat([net_variance, take(net_variance, arcs.single)], 1)
    slack = take(slack, arcs.head)

    def to_head(heard: Messages) -> tuple[Tensor, Tensor]:
        """What each arc tells its head: its prior, and what its tail said of it."""
        vague = take(heard.variance, arcs.reverse)
        gain = prior_variance / (prior_variance + vague)
        return torch.lerp(prior, -take(heard.mean, arcs.reverse), gain), gain * vague

    belief, belief_variance = (prior, prior_variance) if start is None else to_head(start)
    for _ in range(sweeps):
        # In float32 the total less the arc's own term can round below zero.
        at_head = take(add_up(belief_variance, arcs.head, nodes), arcs.head)
        others = (at_head - belief_variance).relu()
        heard = Messages(belief - take(add_up(belief, arcs.head, nodes), arcs.head), others + slack)
        belief, belief_variance = to_head(heard)
    gain = belief_variance / (belief_variance + heard.variance)
    posterior, posterior_variance = torch.lerp(belief, heard.mean, gain), gain * heard.variance

    # Each direction takes its share of what was learned about the net flow.
    share = (variance - covariance) * arcs.through / net_variance
    unexplained = (variance - share * share * net_variance).relu()
    return (
        mean + share * (posterior[:, :links] - net),
        unexplained + share * share * posterior_variance[:, :links],
        heard,
    )
