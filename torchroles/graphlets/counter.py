"""Exact counts of graphlet orbits: the module, and the functions that wrap it."""

from torch import Tensor, nn

from torchroles.graph import GraphLike, Level, check_level
from torchroles.graphlets import orbits
from torchroles.graphlets.rows import Rows


class GraphletCounter(nn.Module):
    def __init__(self, size: int = 4, level: Level = "edge", backend: str = "auto") -> None:
        super().__init__()
        check_level(level)
        self.size, self.level, self.backend = size, level, backend

    def forward(self, graph: GraphLike) -> Tensor:
        return _count(graph, self.size, self.level, self.backend)


def edge_orbit_counts(graph: GraphLike, size: int = 4) -> Tensor:
    """int64 (rows, 12): how often each edge is in each orbit."""
    return _count(graph, size, "edge", "auto")


def node_orbit_counts(graph: GraphLike, size: int = 4) -> Tensor:
    """int64 (n, 15): how often each node is in each orbit."""
    return _count(graph, size, "node", "auto")


def node_counts_from_edges(graph: GraphLike, edge_counts: Tensor, saturate: bool = False) -> Tensor:
    """The node orbits of up to 4 nodes, from ``edge_orbit_counts(graph)``, with no enumeration."""
    rows = Rows(graph, "edge")
    return orbits.node_orbits(rows.skeleton, rows.collect(edge_counts)).to(edge_counts.device)


def _count(graph: GraphLike, size: int, level: Level, backend: str) -> Tensor:
    rows = Rows(graph, level)
    counts = orbits.edge_orbits(rows.skeleton)
    if level == "node":
        counts = orbits.node_orbits(rows.skeleton, counts)
    if size == 3:
        counts = counts[:, : 2 if level == "edge" else 4].contiguous()
    return rows.spread(counts)
