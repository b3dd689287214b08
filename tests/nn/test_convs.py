import pytest
import torch
import torch_geometric.nn as pyg

from confload.nn.convs import CONVS, Edges
from confload.nn.stacked import stack

# With parallel edges, a self-loop and a node that hears nothing.
SENDER, RECEIVER = torch.tensor([[0, 0, 1, 2, 3, 3, 4, 2], [1, 1, 2, 0, 3, 1, 2, 3]])


@pytest.mark.parametrize("name", CONVS)
def test_each_member_equals_the_pyg_layer_in_value_and_gradient(name):
    torch.manual_seed(0)
    x, weight = torch.randn(2, 5, 3, requires_grad=True), torch.rand(2, 8) + 0.1
    root = x if name == "GCNConv" else torch.randn(2, 5, 3)
    conv = stack(lambda: CONVS[name](3, 4), seeds=[1, 2])
    ours = conv(x.mT, root.mT, conv.prepare(Edges(SENDER, RECEIVER, weight, 5))).mT

    theirs = []
    for member, seed in enumerate([1, 2]):
        torch.manual_seed(seed)
        layer = getattr(pyg, name)(3, 4, **({"edge_dim": 1} if name == "GATConv" else {}))
        features = x[member] if name == "GCNConv" else (x[member], root[member])
        weights = () if name == "SAGEConv" else (weight[member],)
        theirs.append(layer(features, torch.stack([SENDER, RECEIVER]), *weights))
    theirs = torch.stack(theirs)

    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), x) for y in (ours, theirs)))


def test_gcn_stays_finite_on_negative_weights():
    conv = CONVS["GCNConv"](3, 4)
    prepared = conv.prepare(Edges(SENDER, RECEIVER, -2 * torch.ones(1, 8), 5))
    x = torch.ones(1, 3, 5)
    assert conv(x, x, prepared).isfinite().all()
