"""Encoding 10,000 graphs of about 25 nodes, against PyG's `AddRandomWalkPE(walk_length=20)`.

The graphs have 20 to 30 nodes. In turn they are like molecules (a tree with three more edges), and
small worlds of mean degree 4. Default models are fitted on the first 1,000, which is not timed.
Every timed job starts from a list of `Data` and ends with a list of encoded `Data`.

`one at a time` is `[transform(data) for data in graphs]`, as `pre_transform` does it, and the only
way that the peer offers. `encode_all` is `transform.encode_all(graphs)`. Kernels are warm, and the
rows of the two ways are compared.
"""

import time
from collections.abc import Callable
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import torch
from torch_geometric.data import Data
from torch_geometric.transforms import AddRandomWalkPE
from torch_geometric.utils import to_undirected

import torchroles as tr
from experiments.harness import Setup
from torchroles.transforms import AddGraphletCounts, AddRoleEncoding


def _small_graph(seed: int) -> Data:
    random = np.random.default_rng(seed)
    nodes = int(random.integers(20, 31))
    if seed % 2:
        graph = nx.watts_strogatz_graph(nodes, 4, 0.3, seed=seed)
    else:
        graph = nx.random_labeled_tree(nodes, seed=seed)
        graph.add_edges_from(random.choice(nodes, (3, 2), replace=False).tolist())
    return Data(edge_index=to_undirected(torch.tensor(list(graph.edges)).T), num_nodes=nodes)


def _one_at_a_time(transform: Callable[[Data], Data], graphs: list[Data]) -> list[Data]:
    return [transform(data) for data in graphs]


def _measure(job: Callable, graphs: list[Data], repeats: int) -> tuple[float, torch.Tensor]:
    """The best time of ``job`` on ``graphs``, and all the rows that it added."""
    job(graphs[:10])
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        encoded = job(graphs)
        times.append(time.perf_counter() - start)
    return min(times), torch.cat([data.code for data in encoded])


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    graphs = [_small_graph(seed) for seed in range(setup.pick(10_000, 20))]
    transforms = {
        "AddRoleEncoding, edges": AddRoleEncoding(tr.EdgeRoles().fit(graphs[:1000]), "code"),
        "AddRoleEncoding, nodes": AddRoleEncoding(tr.NodeRoles().fit(graphs[:1000]), "code"),
        "AddGraphletCounts, edges": AddGraphletCounts(4, "edge", "code"),
        "AddGraphletCounts, nodes": AddGraphletCounts(4, "node", "code"),
    }
    repeats = setup.pick(3, 1)
    peer, _ = _measure(partial(_one_at_a_time, AddRandomWalkPE(20, "code")), graphs, repeats)
    rows = [("AddRandomWalkPE", "one at a time", peer)]
    for name, transform in transforms.items():
        fast, together = _measure(transform.encode_all, graphs, repeats)
        slow, alone = _measure(partial(_one_at_a_time, transform), graphs, 1)
        torch.testing.assert_close(together, alone)
        rows += [(name, "encode_all", fast), (name, "one at a time", slow)]
    table = pd.DataFrame(rows, columns=["transform", "called", "seconds"])
    table["time / AddRandomWalkPE"] = table["seconds"] / peer
    return {"small_graphs": table}
