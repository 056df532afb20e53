"""Link prediction, with the test edges removed before any feature is computed.

For each of 10 seeds, a tenth of the edges are held out, with as many pairs that are not edges. The
model is fitted on the rest, and all features of all pairs come from that rest alone. A logistic
regression learns from up to 3,000 of the remaining edges and as many other pairs, drawn without
regard to the test edges. Scores are test AUCs, as the mean and standard deviation over seeds.

Common neighbours and Adamic-Adar are used as scores, without training. The other rows are columns
of `pair_features` with default edge roles. Negative pairs are uniform, so most are far apart and
easy: compare the rows of one graph, and do not read much into their level.
"""

import networkx as nx
import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import torchroles as tr
from experiments.harness import Setup
from torchroles.roles import pair_features

GRAPHS = ["ca-netscience.mtx", "DD21.mtx", "usa-airports.edgelist", "email-Eu-core.txt"]
COLUMNS = {"roles": "role_", "graphlet counts": "^log_", "graphlet counts and roles": "."}


def _with_negatives(
    edges: np.ndarray, graph: nx.Graph, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """``edges`` (k, 2) and as many distinct pairs that ``graph`` does not join, with labels."""
    negatives: set[tuple[int, int]] = set()
    while len(negatives) < len(edges):
        u, v = sorted(random.integers(len(graph), size=2).tolist())
        if u != v and not graph.has_edge(u, v):
            negatives.add((u, v))
    return np.concatenate([edges, sorted(negatives)]), np.repeat([1, 0], len(edges))


def _trial(graph: "tr.Graph", seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    edges = random.permutation(graph.edge_index.T.numpy())
    held_out, kept = np.split(edges, [len(edges) // 10])
    whole, rest = nx.empty_graph(graph.num_nodes), nx.empty_graph(graph.num_nodes)
    whole.add_edges_from(edges.tolist())
    rest.add_edges_from(kept.tolist())
    test, y_test = _with_negatives(held_out, whole, random)
    train, y_train = _with_negatives(kept[:3000], rest, random)

    visible = tr.Graph(torch.from_numpy(kept).T, graph.num_nodes)
    model = tr.EdgeRoles(seed=seed).fit(visible)
    X_train, X_test = (pair_features(model, visible, pairs) for pairs in (train, test))
    scores = {
        "common neighbours": X_test["log_triangles"],
        "Adamic-Adar": [score for *_, score in nx.adamic_adar_index(rest, test.tolist())],
    }
    for name, pattern in COLUMNS.items():
        classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
        classifier.fit(X_train.filter(regex=pattern), y_train)
        scores[name] = classifier.decision_function(X_test.filter(regex=pattern))
    return {name: roc_auc_score(y_test, score) for name, score in scores.items()}


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    rows = []
    for name in setup.pick(GRAPHS, GRAPHS[:1]):
        graph = setup.graph(name, directed=False)
        trials = pd.DataFrame([_trial(graph, seed) for seed in range(setup.pick(10, 2))])
        title = name.partition(".")[0]
        rows += [(title, method, auc.mean(), auc.std()) for method, auc in trials.items()]
    return {"auc": pd.DataFrame(rows, columns=["graph", "features", "mean", "std"])}
