"""Default node roles, against GraphRole's features and roles on the same NetworkX graph.

GraphRole pins old libraries, so install it with ``pip install --no-deps graphrole``. Its default
aggregations fail on current pandas, and are given by name.
"""

import warnings

import networkx as nx
import pandas as pd
from graphrole import RecursiveFeatureExtractor, RoleExtractor

import torchroles as tr
from experiments.harness import Setup, best_time


def _graphrole(graph: nx.Graph, rank: int | None) -> None:
    with warnings.catch_warnings(action="ignore"):
        features = RecursiveFeatureExtractor(graph, aggs=["sum", "mean"]).extract_features()
        RoleExtractor(n_roles=rank).extract_role_factors(features)


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    name = setup.pick("usa-airports.edgelist", "barbell.edgelist")
    graph = nx.Graph(setup.graph(name).edge_index.T.tolist())
    ours = best_time(lambda: tr.NodeRoles().fit_transform(graph), setup.pick(5, 1))
    peer = best_time(lambda: _graphrole(graph, setup.pick(None, 2)), 1)
    columns = ["graph", "torchroles (s)", "GraphRole (s)", "times as fast"]
    return {"graphrole": pd.DataFrame([(name, ours, peer, peer / ours)], columns=columns)}
