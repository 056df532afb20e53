"""Whether roles survive shuffling the edges, renaming the nodes and changing the seed."""

import numpy as np
import pandas as pd

import torchroles as tr
from experiments.harness import Setup
from experiments.studies._scoring import matched_correlation


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    rows = []
    for name in ["ca-netscience.mtx", *setup.pick(["socfb-MIT.mtx", "Email-Enron.txt"], [])]:
        graph = setup.graph(name)
        for kind in (tr.EdgeRoles, tr.NodeRoles):
            roles = kind().fit_transform(graph)
            copies = [_of_copy(graph, kind, seed) for seed in range(1, setup.pick(6, 2))]
            agreement = [matched_correlation(roles, copy) for copy in copies]
            rows.append(
                {
                    "graph": name,
                    "level": kind.level,
                    "rank": roles.shape[1],
                    "ranks of the copies": ", ".join(str(copy.shape[1]) for copy in copies),
                    "mean correlation": f"{np.mean(agreement):.3f}",
                    "lowest": f"{min(agreement):.3f}",
                }
            )
    return {"copies": pd.DataFrame(rows)}


def _of_copy(graph: tr.Graph, kind: type, seed: int):
    """The roles of a shuffled, flipped and renamed copy, in the rows of ``graph``."""
    random = np.random.default_rng(seed)
    names, order = random.permutation(graph.num_nodes), random.permutation(graph.num_edges)
    ends = random.permuted(names[graph.edge_index.numpy()][:, order], axis=0)
    roles = kind(seed=seed).fit_transform(tr.Graph(ends, graph.num_nodes))
    return roles[np.argsort(order) if kind.level == "edge" else names]
