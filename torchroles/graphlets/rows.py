"""From any graph to its undirected skeleton, and from the skeleton's rows back to the caller's."""

import torch
from torch import Tensor

from torchroles.errors import InputError
from torchroles.graph import GraphLike, Level, as_graph, check_level, to_caller_rows


class Rows:
    """The edges or the nodes of ``graph``, as the caller lists them."""

    def __init__(self, graph: GraphLike, level: Level) -> None:
        check_level(level)
        self.level, self._original, self._graph = level, graph, as_graph(graph)
        self.skeleton, self._edge_of_arc = self._graph, None
        if self._graph.directed:
            self.skeleton, self._edge_of_arc = self._graph.skeleton()

    def spread(self, values: Tensor) -> Tensor:
        """One row for each of the caller's, on the graph's device, from the skeleton's rows."""
        values = values.to(self._graph.device)
        if self.level == "node":
            return values
        if self._edge_of_arc is not None:
            values = values[self._edge_of_arc]
        return to_caller_rows(values, self._original, self._graph)

    def collect(self, values: Tensor) -> Tensor:
        """Undo :meth:`spread` for edges."""
        if self.skeleton is self._original:
            check_rows(values, self.skeleton.num_edges)
            return values
        edges = self.spread(torch.arange(1, self.skeleton.num_edges + 1))
        check_rows(values, len(edges))
        row_of_edge = edges.new_empty(self.skeleton.num_edges + 1)
        row_of_edge[edges] = torch.arange(len(edges), device=edges.device)
        return values[row_of_edge[1:]]


def check_rows(counts: Tensor, rows: int) -> None:
    """Raise unless ``counts`` has ``rows`` rows."""
    if counts.shape[0] != rows:
        raise InputError(
            f"the orbit counts have {len(counts):,} rows, but the graph has {rows:,}. "
            "Give the counts of the same graph."
        )
