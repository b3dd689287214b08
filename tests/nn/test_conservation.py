import pytest
import torch

from confload.nn.conservation import Arcs, conserve


def random_tree(nodes):
    """Roads that form a tree, half of them two-way, and one self-loop."""
    child = torch.arange(1, nodes)
    parent = (torch.rand(nodes - 1) * child).long()
    both, one = (nodes - 1) // 2, nodes - 1
    source = torch.cat([parent, child[:both], torch.tensor([3])])
    target = torch.cat([child, parent[:both], torch.tensor([3])])
    twin = torch.full_like(source, -1)
    twin[:both], twin[one:-1] = one + torch.arange(both), torch.arange(both)
    return source, target, twin


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rounds", [1, 3])
def test_on_a_tree_it_equals_the_exact_gaussian_solve(seed, rounds):
    torch.manual_seed(seed)
    source, target, twin = random_tree(16)
    n, links = len(source), torch.arange(len(source))
    mean, slack = 5 * torch.rand(1, n).double(), torch.rand(1, 16).double() + 0.01
    variance = (torch.rand(1, n).double() + 0.1) * (torch.rand(1, n) < 0.7)

    prior = variance[0].diag()
    paired = links[twin >= 0]
    prior[paired, twin[paired]] = 0.6 * (variance[0, paired] * variance[0, twin[paired]]).sqrt()
    balance = torch.zeros(16, n).double()
    balance[target, links] += 1
    balance[source, links] -= 1
    gain = prior @ balance.T @ (balance @ prior @ balance.T + slack[0].diag()).inverse()

    arcs, messages = Arcs.of(source, target, twin), None
    for _ in range(rounds):
        flow, doubt, messages = conserve(
            arcs, mean, variance, torch.full_like(mean, 0.6), slack, 15 // rounds, messages
        )
    torch.testing.assert_close(flow[0], mean[0] - gain @ balance @ mean[0], atol=1e-6, rtol=1e-6)
    torch.testing.assert_close(
        doubt[0], (prior - gain @ balance @ prior).diag(), atol=1e-6, rtol=1e-6
    )


@pytest.mark.parametrize(("slack", "expected"), [(1e-9, 7.0), (1e9, 2.0)])
def test_slack_decides_whether_a_node_passes_its_inflow_on(slack, expected):
    arcs = Arcs.of(torch.tensor([0, 1]), torch.tensor([1, 2]), torch.tensor([-1, -1]))
    mean, variance = torch.tensor([[7.0, 2.0]]), torch.tensor([[0.0, 1.0]])
    flow, *_ = conserve(
        arcs, mean, variance, torch.zeros(1, 2), torch.tensor([[1e9, slack, 1e9]]), 2
    )
    assert flow[0].tolist() == pytest.approx([7.0, expected], abs=1e-4)
