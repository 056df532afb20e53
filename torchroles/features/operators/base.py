"""The two halves of a relational operator: reduce to nodes, then gather any rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torchroles.errors import InputError
from torchroles.features.neighborhood import Neighborhood, Neighbors
from torchroles.graph import GraphLike, Level, as_graph, check_level
from torchroles.runtime import Component

#: Results are clamped to this size, so that their squares stay finite in later layers.
LIMIT = 1e30


class Query(NamedTuple):
    """Where the neighbours of some rows are in a summary. Each field has shape (slots, rows)."""

    group: Tensor  #: The row of a summary that has one for each group.
    start: Tensor  #: The first row of the group in a summary that has one for each member.
    size: Tensor  #: The number of members of the group.
    own: Tensor  #: Whether the asking row is one of them.

    @property
    def num_neighbors(self) -> Tensor:
        """Shape (rows, 1)."""
        return (self.size - self.own.long()).sum(0)[:, None]


class Directory(NamedTuple):
    """Where the group of each node is in a summary of only some of the groups.

    A node that was left out has ``position`` -1: the last group of a summary is always empty.
    """

    neighbors: Neighbors
    position: np.ndarray
    ptr: np.ndarray

    @classmethod
    def of(cls, neighbors: Neighbors, nodes: np.ndarray) -> "Directory":
        """The directory of a summary of the groups of ``nodes``."""
        position = np.full(len(neighbors.ptr) - 1, -1)
        position[nodes] = np.arange(len(nodes))
        ptr = np.zeros(len(nodes) + 2, np.int64)
        np.cumsum(neighbors.ptr[nodes + 1] - neighbors.ptr[nodes], out=ptr[1:-1])
        ptr[-1] = ptr[-2]
        return cls(neighbors, position, ptr)

    def query(self, rows: np.ndarray, device: torch.device) -> Query:
        """Look up ``rows``."""
        group = self.position[self.neighbors.slots[:, rows]] % (len(self.ptr) - 1)
        start = self.ptr[group]
        size = self.ptr[group + 1] - start
        own = self.neighbors.own[:, None] & (size > 0)
        return Query(*(torch.from_numpy(x).to(device) for x in (group, start, size, own)))


class Operator(Component, nn.Module, ABC):
    """Turns each column of the values of a row's neighbours into one number.

    A row without neighbours gets 0. Both halves work in float64. Most operators are simpler to
    write as an :class:`Additive`.
    """

    #: Whether a layer divides each column by its typical size before this operator sees it.
    needs_unit: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()

    @abstractmethod
    def summarize(self, values: Tensor, sizes: Tensor) -> Sequence[Tensor]:
        """Reduce ``values`` (members, c), which lists groups of the given ``sizes`` in turn.

        Each result has one row for each group or for each member, so that summaries of
        consecutive groups can be concatenated. A group may be empty.
        """

    @abstractmethod
    def gather(self, own: Tensor, summary: Sequence[Tensor], query: Query) -> Tensor:
        """The result (rows, c) for rows whose own values are ``own`` (rows, c)."""

    def lookup(self, own: Tensor, summary: Sequence[Tensor], query: Query) -> Tensor:
        """:meth:`gather`, with the conventions that all operators share."""
        result = self.gather(own.double(), summary, query)
        return result.where(query.num_neighbors > 0, 0).clamp(-LIMIT, LIMIT).to(own.dtype)

    def forward(
        self,
        values: Tensor,
        graph: GraphLike,
        level: Level = "edge",
        neighborhood: Neighborhood | None = None,
    ) -> Tensor:
        """Apply the operator to ``values`` (rows, c): one row for each distinct edge, or node."""
        check_level(level)
        graph = as_graph(graph)
        if values.ndim != 2 or len(values) != graph.size(level):
            raise InputError(
                f"expected values of shape ({graph.size(level)}, columns), one row for each "
                f"{level}, found {tuple(values.shape)}"
            )
        values = values if values.is_floating_point() else values.float()
        neighbors = (neighborhood or Neighborhood())(graph, level)
        directory = Directory.of(neighbors, np.arange(graph.num_nodes))
        sizes = torch.from_numpy(np.diff(directory.ptr)).to(values.device)
        summary = self.summarize(values.double()[torch.from_numpy(neighbors.members)], sizes)
        return self.lookup(values, summary, directory.query(np.arange(len(values)), values.device))


class Additive(Operator):
    """An operator that needs only sums over the neighbours.

    Define :meth:`terms`, what to sum, and :meth:`combine`, what to make of the sums.
    """

    @abstractmethod
    def terms(self, values: Tensor) -> Sequence[Tensor]:
        """Element-wise functions of ``values``."""

    @abstractmethod
    def combine(self, own: Tensor, sums: Sequence[Tensor], count: Tensor) -> Tensor:
        """The result, from each term's sum over the ``count`` (rows, 1) neighbours."""

    def summarize(self, values: Tensor, sizes: Tensor) -> Sequence[Tensor]:
        group = torch.repeat_interleave(sizes)
        zeros = values.new_zeros(len(sizes), values.shape[1])
        return [zeros.index_add(0, group, term.to(values.dtype)) for term in self.terms(values)]

    def gather(self, own: Tensor, summary: Sequence[Tensor], query: Query) -> Tensor:
        times = query.own.sum(0)[:, None].to(own.dtype)
        pairs = zip(summary, self.terms(own), strict=True)
        sums = [total[query.group].sum(0) - times * term for total, term in pairs]
        return self.combine(own, sums, query.num_neighbors.clamp(min=1).to(own.dtype))
