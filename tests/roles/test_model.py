import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import nnls
from torch_geometric.data import Data

import torchroles as tr
from torchroles.errors import InputError, MemoryBudgetError, NotFittedError
from torchroles.features import FeatureLearner

KINDS = [tr.EdgeRoles, tr.NodeRoles]
ODD_GRAPHS = {
    "one edge": nx.path_graph(2),
    "ring": nx.cycle_graph(12),
    "clique": nx.complete_graph(9),
    "star": nx.star_graph(30),
    "components": nx.disjoint_union_all(
        [nx.path_graph(k % 5 + 1) for k in range(40)] + [nx.complete_graph(3)]
    ),
    "sinks": nx.gn_graph(40, seed=0),
    "one arc": nx.DiGraph([(0, 1)]),
}


@pytest.fixture(scope="module")
def graph():
    return tr.as_graph(nx.powerlaw_cluster_graph(200, 2, 0.6, seed=0))


@pytest.fixture(scope="module")
def model(graph):
    return tr.EdgeRoles().fit(graph)


def renamed(graph, seed=0):
    """A copy with other node numbers, rows and ends, and the old edge of each new one."""
    random = np.random.default_rng(seed)
    order = random.permutation(graph.num_edges)
    ends = random.permutation(graph.num_nodes)[graph.edge_index.numpy()[:, order]]
    return tr.Graph(np.where(random.random(len(order)) < 0.5, ends, ends[::-1])), order


def test_transform_is_the_least_squares_fit_to_the_features(graph, model):
    X, U, V = model.featurize(graph), model.transform(graph), model.V.detach()
    assert X.shape == (graph.num_edges, len(model.feature_names))
    expected = [nnls(V.double(), row)[0] for row in X[:40].double()]
    np.testing.assert_allclose(U[:40], expected, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_fit_transform_equals_fit_then_transform_and_repeats(graph, kind):
    U = kind().fit_transform(graph)
    torch.testing.assert_close(U, kind().fit(graph).transform(graph))
    assert torch.equal(U, kind().fit_transform(graph))


def test_roles_are_numbered_by_size(graph, model):
    sizes = model.transform(graph).argmax(1).bincount(minlength=model.num_roles).tolist()
    assert sizes == sorted(sizes, reverse=True)
    assert model.num_roles == model.rank_table.set_index("rank")["total_bits"].idxmin()


def test_symmetric_edges_get_equal_rows():
    network = nx.barbell_graph(10, 10)
    rows = dict(zip(network.edges, tr.EdgeRoles().fit_transform(network), strict=True))
    for (u, v), row in rows.items():
        assert torch.equal(row, rows[29 - v, 29 - u])
    assert torch.equal(rows[0, 1], rows[3, 7])
    assert rows[0, 1].argmax() != rows[14, 15].argmax()


def test_renaming_nodes_changes_neither_the_output_nor_the_fit(graph, model):
    other, order = renamed(graph)
    expected = model.transform(graph)[order]
    torch.testing.assert_close(model.transform(other), expected)
    torch.testing.assert_close(
        tr.EdgeRoles(seed=7).fit_transform(other), expected, rtol=0, atol=0.05
    )


def test_a_graph_larger_than_the_samples_gives_the_same_roles_when_renamed():
    graph = tr.as_graph(nx.powerlaw_cluster_graph(12_000, 3, 0.3, seed=0))
    other, order = renamed(graph)
    U, again = tr.EdgeRoles().fit_transform(graph), tr.EdgeRoles(seed=1).fit_transform(other)
    assert U.shape == again.shape
    assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(U[order].T, again.T, strict=True)) > 0.99


def test_rows_follow_the_callers_edges(graph, model):
    forward = graph.edge_index
    edge_index = torch.cat([forward.flip(0), torch.tensor([[5], [5]]), forward, forward[:, :3]], 1)
    before, m = edge_index.clone(), graph.num_edges
    for method in (model.transform, model.memberships, model.featurize, model):
        rows = method(graph)
        expected = torch.cat([rows, torch.zeros_like(rows[:1]), rows, rows[:3]])
        for given in (edge_index, Data(edge_index=edge_index)):
            torch.testing.assert_close(method(given), expected)
    assert len(tr.EdgeRoles(rank=2).fit_transform(edge_index)) == 2 * m + 4
    assert torch.equal(edge_index, before)


def test_a_table_of_named_edges(graph, model):
    table = pd.DataFrame(graph.edge_index.T, columns=["source", "target"]).map("n{}".format)
    torch.testing.assert_close(model.transform(table), model.transform(graph))


def test_several_graphs_are_fitted_as_their_disjoint_union():
    parts = [nx.karate_club_graph(), nx.barbell_graph(5, 2), nx.star_graph(6)]
    parts = [nx.Graph(part.edges) for part in parts]
    model = tr.EdgeRoles()
    U = model.fit_transform(iter(parts))
    torch.testing.assert_close(U, torch.cat([model.transform(part) for part in parts]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("divergence", ["frobenius", "kl", "is"])
@pytest.mark.parametrize("name", ODD_GRAPHS)
def test_odd_graphs_get_memberships(name, divergence, kind):
    network = ODD_GRAPHS[name]
    shares = kind(divergence=divergence).fit(network).memberships(network)
    assert shares.min() >= 0
    torch.testing.assert_close(shares.sum(1), torch.ones(len(shares)))


def test_a_much_sparser_graph_still_gets_roles():
    model = tr.EdgeRoles().fit(nx.gnp_random_graph(60, 0.5, seed=0))
    assert (model.transform(nx.path_graph(2)).sum(1) > 0).all()
    assert model.transform(nx.empty_graph(3)).shape == (0, model.num_roles)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("divergence", ["frobenius", "kl"])
def test_gradients_agree_with_finite_differences(kind, divergence):
    edge_index = tr.as_graph(nx.powerlaw_cluster_graph(25, 2, 0.6, seed=0)).edge_index
    generator = torch.Generator().manual_seed(0)
    weight, attribute, node = (
        torch.rand(size, dtype=torch.float64, generator=generator).add(0.5)
        for size in (edge_index.shape[1], edge_index.shape[1], 25)
    )
    learner = FeatureLearner(operators=["mean", "max", "l2", "rbf"], max_layers=3, max_features=48)
    model = kind(4, divergence, features=learner)
    model.fit(tr.Graph(edge_index, 25, False, weight, attribute, node)).double()
    probe = torch.randn(4, dtype=torch.float64, generator=generator)

    def loss():
        return (model(tr.Graph(edge_index, 25, False, weight, attribute, node)) @ probe).sum()

    sigma = next(model.definition.parameters())
    for x in (weight, attribute, node, model.V, sigma):
        x.requires_grad_()
        direction = torch.randn(x.shape, dtype=x.dtype, generator=generator) * x.detach()
        (gradient,) = torch.autograd.grad(loss(), x)
        with torch.no_grad():
            x += 1e-6 * direction
            above = loss()
            x -= 2e-6 * direction
            below = loss()
            x += 1e-6 * direction
        assert gradient.any()
        torch.testing.assert_close(
            (gradient * direction).sum(), (above - below) / 2e-6, rtol=2e-3, atol=0
        )


def test_copies_work(graph, model):
    for clone in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(clone.transform(graph), model.transform(graph))


def test_chunks_cover_the_rows(graph, model):
    (chunk,) = model.iter_chunks(graph)
    assert torch.equal(chunk.U, model.transform(graph))
    assert torch.equal(chunk.X, model.featurize(graph))


def test_fitting_leaves_the_global_generators_alone(graph):
    before = torch.get_rng_state()
    tr.EdgeRoles().fit(graph)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rank": 500}, "above the number of features"),
        ({"rank": 0}, "whole number"),
        ({"rank": "best"}, "unknown criterion"),
        ({"divergence": "l3"}, "unknown divergence"),
    ],
)
def test_bad_settings(graph, settings, message):
    with pytest.raises(InputError, match=message):
        tr.EdgeRoles(**settings).fit(graph)


def test_a_graph_without_edges_cannot_be_fitted():
    with pytest.raises(InputError, match="no edges but 2 self-loops"):
        tr.EdgeRoles().fit(torch.tensor([[0, 1], [0, 1]]))


def test_use_before_fit(graph):
    with pytest.raises(NotFittedError, match="Call fit"):
        tr.NodeRoles().transform(graph)


def test_a_job_over_the_budget_is_refused_with_its_estimate(graph):
    with tr.memory_budget("1MB"), pytest.raises(MemoryBudgetError, match=r"needs about \d+ MB"):
        tr.EdgeRoles().fit(graph)
