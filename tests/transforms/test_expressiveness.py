"""The 4x4 rook's graph and the Shrikhande graph are both strongly regular, as (16, 6, 2, 2)."""

import itertools

import networkx as nx
import pytest
import torch
from torch import nn
from torch_geometric.data import Batch, Data
from torch_geometric.nn import GINConv, GINEConv, global_mean_pool

import torchroles as tr
from torchroles.transforms import AddGraphletCounts, AddRoleEncoding, RoleEncoder

ROOK = [(0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (3, 0)]
SHRIKHANDE = [(0, 1), (0, 3), (1, 0), (3, 0), (1, 1), (3, 3)]


def cayley_graph(steps, seed):
    """On the 4x4 torus, with the nodes numbered at random."""
    number = torch.randperm(16, generator=torch.Generator().manual_seed(seed)).view(4, 4).tolist()
    arcs = [
        (number[i][j], number[(i + a) % 4][(j + b) % 4])
        for i, j, (a, b) in itertools.product(range(4), range(4), steps)
    ]
    return Data(edge_index=torch.tensor(arcs).T, num_nodes=16)


def both(seed):
    return Batch.from_data_list([cayley_graph(ROOK, seed), cayley_graph(SHRIKHANDE, seed + 1)])


class Classifier(nn.Module):
    def __init__(self, encode=None, edge_dim=None):
        super().__init__()
        layers = [nn.Sequential(nn.Linear(8, 8), nn.SiLU()) for _ in range(2)]
        self.convs = nn.ModuleList(
            GINEConv(layer, edge_dim=edge_dim) if encode else GINConv(layer) for layer in layers
        )
        self.encode, self.head = encode, nn.Linear(8, 1)

    def forward(self, batch):
        x, edges = torch.ones(batch.num_nodes, 8), [self.encode(batch)] if self.encode else []
        for conv in self.convs:
            x = conv(x, batch.edge_index, *edges)
        return self.head(global_mean_pool(x, batch.batch))[:, 0]


def train_and_test(*settings):
    """The probability of being the Shrikhande graph, for renumbered copies of the two."""
    torch.manual_seed(0)
    network, batch = Classifier(*settings), both(0)
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for _ in range(100):
        optimizer.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(network(batch), torch.arange(2.0)).backward()
        optimizer.step()
    return network(both(10)).sigmoid().tolist()


def test_the_graphs_are_what_they_are_said_to_be():
    rook, shrikhande = (nx.Graph(data.edge_index.T.tolist()) for data in both(0).to_data_list())
    assert nx.is_isomorphic(rook, nx.cartesian_product(nx.complete_graph(4), nx.complete_graph(4)))
    assert nx.intersection_array(rook) == nx.intersection_array(shrikhande) == ([6, 3], [1, 2])
    assert not nx.is_isomorphic(rook, shrikhande)


def test_plain_gin_cannot_tell_them_apart():
    rook, shrikhande = train_and_test()
    assert rook == pytest.approx(shrikhande, abs=1e-5)


@pytest.mark.parametrize("encoding", ["counts", "roles", "encoder"])
def test_gine_with_encodings_can(encoding):
    model = tr.EdgeRoles().fit(both(0).to_data_list())
    settings = {
        "counts": (lambda batch: AddGraphletCounts(log=True)(batch).edge_graphlets, 12),
        "roles": (lambda batch: AddRoleEncoding(model)(batch).edge_roles, model.num_roles),
        "encoder": (RoleEncoder(model, 8), None),
    }
    rook, shrikhande = train_and_test(*settings[encoding])
    assert rook < 0.1
    assert shrikhande > 0.9
