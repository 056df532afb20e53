import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from torch_geometric.data import Data

from torchroles import InputError, as_graph, example_graph
from torchroles.graph import EXAMPLES, from_edge_table, to_caller_rows

ROWS = [(0, 1), (1, 0), (2, 2), (1, 2), (2, 1)]
INDEX = torch.tensor(ROWS).T
MATRIX = scipy.sparse.coo_array((np.ones(5), INDEX.numpy()))


@pytest.mark.parametrize(
    "original", [INDEX, INDEX.numpy(), Data(edge_index=INDEX), pd.DataFrame(ROWS), MATRIX]
)
def test_rows_follow_the_callers_edges(original):
    graph = as_graph(original)
    assert (graph.edge_index.tolist(), graph.directed) == ([[0, 1], [1, 2]], False)
    assert graph.edge_weight is None
    spread = to_caller_rows(torch.tensor([[7.0], [8.0]]), original, graph)
    assert spread[:, 0].tolist() == [7, 7, 0, 8, 8]


def test_both_directions_of_a_matrix_are_one_weight():
    dense = torch.tensor([[0, 2.0, 0], [2, 0, 0], [0, 0, 0]])
    for matrix in (dense.to_sparse(), scipy.sparse.csr_array(dense.numpy())):
        graph = as_graph(matrix)
        assert (graph.edge_weight.tolist(), graph.num_nodes, graph.directed) == ([2], 3, False)
    assert as_graph(dense.triu().to_sparse()).directed
    assert as_graph(dense[:2].to_sparse()).node_side.tolist() == [0, 0, 1, 1, 1]


def test_unequal_weights_in_the_two_directions_make_a_directed_graph():
    dense = np.array([[0, 2.0], [6, 0]])
    graph = as_graph(scipy.sparse.csr_array(dense))
    assert (graph.directed, graph.edge_weight.tolist()) == (True, [2, 6])


def test_networkx_keeps_ids_isolated_nodes_and_row_order():
    peer = nx.MultiDiGraph([((0, 1), "b", {"weight": 2}), ((0, 1), "b"), ("b", (0, 1))])
    peer.add_node(1.5)
    graph = as_graph(peer)
    assert graph.node_ids.tolist() == [(0, 1), "b", 1.5]
    assert (graph.edge_of_row.tolist(), graph.edge_weight.tolist()) == ([0, 0, 1], [3, 1])
    assert as_graph(peer, directed=False).edge_weight.tolist() == [4]


def test_direction_of_a_graph_can_change():
    graph = as_graph(INDEX)
    both = as_graph(graph, directed=True)
    assert (both.edge_index.tolist(), both.num_merged) == ([[0, 1, 1, 2], [1, 2, 0, 1]], 0)
    assert to_caller_rows(torch.arange(4), graph, both).tolist() == [0, 1]
    assert torch.equal(as_graph(both, directed=False).edge_index, graph.edge_index)


@pytest.mark.parametrize(
    ("source", "target", "ids"),
    [
        ([1, 2], [2.0, 3.0], [1, 2, 3]),
        ([1, 2], ["2", "x"], ["1", "2", "x"]),
        (["1", "2"], ["2", "3"], ["1", "2", "3"]),
        (pd.Categorical(["b", "a"]), pd.Categorical(["a", "c"]), ["b", "a", "c"]),
        ([(0, 0), (0, 1)], [(0, 1), 7], [(0, 0), (0, 1), 7]),
        (np.array([2**63 + 1, 5], np.uint64), [5, -1], [2**63 + 1, 5, -1]),
        (pd.array([10**18, 5], "Int64"), [5, 10**18 + 1], [10**18, 5, 10**18 + 1]),
    ],
)
def test_ids_of_a_table(source, target, ids):
    table = pd.DataFrame({"To": target, "note": "x", "From": source}, index=[9, 9])
    before = table.copy()
    graph = as_graph(table)
    assert (graph.node_ids.tolist(), graph.edge_index.tolist()) == (ids, [[0, 1], [1, 2]])
    pd.testing.assert_frame_equal(table, before)


def test_named_columns_and_a_node_table():
    table = pd.DataFrame({"u": ["a", "b"], "v": ["b", "c"], "cost": [2, 3], "kind": ["x", "y"]})
    nodes = pd.DataFrame({"age": [30, 40]}, index=["c", "d"])
    graph = from_edge_table(table, weight="cost", edge_attr=["kind"], nodes=nodes, node_attr="age")
    assert (graph.node_ids.tolist(), graph.edge_weight.tolist()) == (list("cdab"), [2, 3])
    np.testing.assert_array_equal(graph.node_attr[:, 0], [30, 40, np.nan, np.nan])
    assert as_graph(table).edge_weight is as_graph(table).edge_attr is None
    assert as_graph(table[:0]).num_nodes == 0


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("edges.csv", "read_graph"),
        (pd.DataFrame({"a": [1]}), "2 or more columns"),
        (pd.DataFrame({"a": [1, 2], "b": [2, None]}), "row 1: the id in 'b' is missing"),
        (pd.DataFrame({"a": [1], "b": [2], "weight": [np.nan]}), "NaN"),
    ],
)
def test_bad_input(graph, message):
    with pytest.raises(InputError, match=message):
        as_graph(graph)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name):
    peer, graph = getattr(nx, EXAMPLES[name])(), example_graph(name)
    assert dict(zip(graph.node_ids, graph.degree().tolist(), strict=True)) == dict(peer.degree)
