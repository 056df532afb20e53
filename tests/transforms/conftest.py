import networkx as nx
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

import torchroles as tr


def _graph(seed):
    """Undirected, with weights, attributes and an isolated last node."""
    generator = torch.Generator().manual_seed(seed)
    nodes = 10 + seed
    ends = torch.tensor(list(nx.powerlaw_cluster_graph(nodes, 2, 0.5, seed=seed).edges)).T
    edge_index, values = to_undirected(ends, torch.rand(ends.shape[1], 3, generator=generator))
    return Data(
        x=torch.randint(5, (nodes + 1, 2), generator=generator),
        edge_index=edge_index,
        edge_attr=values[:, :2],
        edge_weight=values[:, 2] + 1,
        y=torch.tensor([seed]),
    )


@pytest.fixture(scope="session")
def graphs():
    return [_graph(seed) for seed in range(6)]


@pytest.fixture(scope="session")
def mixed(graphs):
    """Also one with one-way arcs, one with a loop and a duplicate, and ones without edges."""
    one_way = graphs[1].edge_subgraph(torch.arange(3, graphs[1].num_edges))
    messy = graphs[2].edge_subgraph(torch.tensor([0, 0, *range(graphs[2].num_edges)]))
    messy.edge_index[:, 0] = 4
    bare = graphs[3].edge_subgraph(torch.arange(0))
    empty = graphs[4].subgraph(torch.arange(0))
    return [graphs[0], one_way, bare, messy, empty, graphs[5], bare]


@pytest.fixture(scope="session")
def models(graphs):
    return {"edge": tr.EdgeRoles(4).fit(graphs), "node": tr.NodeRoles(3).fit(graphs)}
