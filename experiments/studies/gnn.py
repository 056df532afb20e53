"""One GNN with different inputs: classes of airports, and the signs of Bitcoin Alpha's ratings.

The network is two GINE layers of width 32 with batch normalisation, and a small head that sees the
input and both layers. Adam trains it on the whole graph for 80 steps, and the step with the best
validation score is tested. Nothing is tuned for any input. Each of 10 seeds draws the weights and a
stratified 60/20/20 split, the same for all inputs. Scores are the mean and standard deviation over
seeds; `roles win` and `roles lose` count the seeds in which roles scored higher and lower.

The inputs are a constant; the log degree (in and out, if directed); `AddRandomWalkPE(20)` without
direction; log graphlet counts of nodes and edges; and default node and edge roles. All are
standardised, and computed once from the structure alone: no label or sign enters them. On Bitcoin
Alpha messages go both ways, and with every input the network is told which of the two arcs exist.

The airports' classes are quartiles of traffic, so the degree alone says much about them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from torch import Tensor, nn
from torch_geometric.data import Data
from torch_geometric.nn import GINEConv
from torch_geometric.transforms import AddRandomWalkPE, Compose
from torch_geometric.utils import to_undirected

import torchroles as tr
from experiments.harness import Setup
from torchroles.transforms import AddGraphletCounts, AddRoleEncoding

WIDTH = 32


class Task(NamedTuple):
    """A class for each node of ``graph``, or if it is directed, for each arc."""

    name: str
    graph: "tr.Graph"
    y: Tensor

    @property
    def metric(self) -> str:
        return "AUC" if self.graph.directed else "accuracy"

    def score(self, logits: Tensor, y: Tensor) -> float:
        if self.metric == "AUC":
            return roc_auc_score(y, logits[:, 1] - logits[:, 0])
        return (logits.argmax(1) == y).float().mean().item()


class Network(nn.Module):
    """Classifies the nodes of ``data``, or the messages ``data.arcs`` if it has them."""

    def __init__(self, data: Data, classes: int) -> None:
        super().__init__()
        self.embed = nn.Linear(data.num_node_features, WIDTH)
        self.embed_edges = nn.Linear(data.num_edge_features, WIDTH)
        self.convs = nn.ModuleList(
            GINEConv(
                nn.Sequential(
                    nn.Linear(WIDTH, WIDTH),
                    nn.BatchNorm1d(WIDTH, track_running_stats=False),
                    nn.ReLU(),
                    nn.Linear(WIDTH, WIDTH),
                )
            )
            for _ in range(2)
        )
        self.ends = nn.Linear(3 * WIDTH, 2 * WIDTH if "arcs" in data else WIDTH)
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(WIDTH, classes))

    def forward(self, data: Data) -> Tensor:
        layers, edges = [self.embed(data.x)], self.embed_edges(data.edge_attr)
        for conv in self.convs:
            layers.append(conv(layers[-1], data.edge_index, edges).relu())
        hidden = self.ends(torch.cat(layers, dim=1))
        if "arcs" in data:
            ends = zip(hidden.chunk(2, dim=1), data.edge_index[:, data.arcs], strict=True)
            at_ends = sum(part.index_select(0, end) for part, end in ends)
            hidden = at_ends + edges.index_select(0, data.arcs)
        return self.head(hidden)


def _airports(setup: Setup, country: str) -> Task:
    graph = setup.graph(f"{country}-airports.edgelist")
    labels = pd.read_csv(setup.data / f"labels-{country}-airports.txt", sep=" ", index_col="node")
    return Task(f"{country} airports", graph, torch.tensor(labels.label[graph.node_ids].to_numpy()))


def _bitcoin(setup: Setup) -> Task:
    ratings = pd.read_csv(setup.data / "soc-sign-bitcoinalpha.csv")[:: setup.pick(1, 40)]
    graph = tr.as_graph(ratings[["Source", "Target"]], directed=True)
    assert graph.num_edges == len(ratings)
    return Task("Bitcoin Alpha signs", graph, torch.tensor(ratings.Rating.to_numpy() < 0).long())


def _inputs(graph: "tr.Graph") -> dict[str, Data]:
    """Each kind of input, with the graph's edges as PyG lists them."""
    nodes, both_ways = graph.num_nodes, to_undirected(graph.edge_index)
    plain = Data(edge_index=graph.edge_index if graph.directed else both_ways, num_nodes=nodes)
    degrees = [graph.degree(way) for way in (["in", "out"] if graph.directed else ["all"])]
    walks = AddRandomWalkPE(20, attr_name=None)(Data(edge_index=both_ways, num_nodes=nodes)).x
    counts = [AddGraphletCounts(4, level, attr_name=None, log=True) for level in ("node", "edge")]
    roles = [AddRoleEncoding(kind().fit(plain), None) for kind in (tr.NodeRoles, tr.EdgeRoles)]
    return {
        "constant": plain,
        "degree": plain.clone().update({"x": torch.stack(degrees, dim=1).log1p()}),
        "random walk": plain.clone().update({"x": walks}),
        "graphlet counts": Compose(counts)(plain),
        "roles": Compose(roles)(plain),
    }


def _standardise(values: Tensor | None, rows: int) -> Tensor:
    """Columns of mean 0 and variance 1, after a column of ones."""
    if values is None:
        return torch.ones(rows, 1)
    standard = (values - values.mean(0)) / values.std(0).clamp(min=1e-6)
    return nn.functional.pad(standard, (1, 0), value=1.0)


def _prepare(data: Data, directed: bool) -> Data:
    """What the network takes. A message of a directed graph carries both arcs, or zeros."""
    x = _standardise(data.x, data.num_nodes)
    edge_attr = _standardise(data.edge_attr, data.num_edges)
    if not directed:
        return Data(x, data.edge_index, edge_attr)
    arcs = data.edge_index
    edge_index, message = torch.cat([arcs, arcs.flip(0)], 1).unique(dim=1, return_inverse=True)
    slots = torch.block_diag(edge_attr, edge_attr)
    merged = slots.new_zeros(edge_index.shape[1], slots.shape[1]).index_add_(0, message, slots)
    return Data(x, edge_index, merged, arcs=message[: data.num_edges])


def _train_and_test(task: Task, data: Data, seed: int, steps: int) -> float:
    y = task.y
    train, rest = train_test_split(np.arange(len(y)), train_size=0.6, stratify=y, random_state=seed)
    valid, test = train_test_split(rest, train_size=0.5, stratify=y[rest], random_state=seed)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = Network(data, int(y.max()) + 1)
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01, weight_decay=5e-4)
    best, chosen = -1.0, None
    for _ in range(steps):
        logits = network(data)
        if (score := task.score(logits.detach()[valid], y[valid])) > best:
            best, chosen = score, logits.detach()
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits[train], y[train]).backward()
        optimizer.step()
    return task.score(chosen[test], y[test])


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    tasks = [_airports(setup, name) for name in setup.pick(["brazil", "usa"], ["brazil"])]
    seeds, steps, rows = range(setup.pick(10, 2)), setup.pick(80, 2), []
    for task in [*tasks, _bitcoin(setup)]:
        scores = {}
        for name, encoded in _inputs(task.graph).items():
            data = _prepare(encoded, task.graph.directed)
            scores[name] = np.array([_train_and_test(task, data, seed, steps) for seed in seeds])
        for name, found in scores.items():
            lead = scores["roles"] - found
            tally = ("", "") if name == "roles" else ((lead > 0).sum(), (lead < 0).sum())
            rows.append((task.name, task.metric, name, found.mean(), found.std(ddof=1), *tally))
    columns = ["task", "metric", "input", "mean", "std", "roles win", "roles lose"]
    return {"scores": pd.DataFrame(rows, columns=columns)}
