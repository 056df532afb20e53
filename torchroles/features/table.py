"""The features of one graph, held as node summaries from which any rows can be computed."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchroles.features.layer import RelationalLayer, Step
from torchroles.features.neighborhood import Neighborhood, Neighbors
from torchroles.features.operators.base import Directory
from torchroles.graph import Graph, Level
from torchroles.runtime import Processes, current_budget, current_processes, split

Rows: TypeAlias = range | np.ndarray

CHUNK_ROWS = 32768
_CHUNK_MEMBERS = 4 * CHUNK_ROWS
_MAX_KEPT_BYTES = 512e6


class _Summary(NamedTuple):
    step: Step
    directory: Directory
    parts: list[Tensor]


def chunks(rows: range) -> Iterator[range]:
    """``rows`` in pieces that are small enough to hold all features of; at least one."""
    for start in range(0, max(len(rows), 1), CHUNK_ROWS):
        yield rows[start : start + CHUNK_ROWS]


class FeatureTable:
    """Raw feature values of the edges or nodes of ``graph``, starting from ``base`` (rows, f0).

    A row of a layer needs only the same row of the layer before and the summaries at its nodes.
    Layers are also kept whole while they are small, which saves computing them again.

    With ``differentiable``, all is done by torch operations, on this process alone.
    """

    def __init__(
        self, graph: Graph, level: Level, base: Tensor, differentiable: bool = False
    ) -> None:
        self.graph = graph
        self.level = level
        self.base = base
        self._differentiable = differentiable
        self._fused = not differentiable and base.device.type == "cpu"
        self._processes = Processes() if differentiable else current_processes()
        self._whole = [base]
        self._summaries: list[list[_Summary]] = []
        self._neighbors: dict[str, Neighbors] = {}

    def __len__(self) -> int:
        return len(self.base)

    def add(self, layer: RelationalLayer) -> None:
        """Put ``layer`` on top."""
        summaries = self._summarize(layer, None)
        keep = len(self._whole) > len(self._summaries) and self._has_room(len(layer.parents))
        if keep:
            self._whole.append(_lookup(summaries, self._whole[-1], range(len(self))))
        self._summaries.append([] if keep else summaries)

    def preview(self, layer: RelationalLayer, rows: np.ndarray) -> Tensor:
        """What ``layer`` would give on top, for ``rows``. Only their nodes are summarised."""
        return _lookup(self._summarize(layer, rows), self._top(rows), rows)

    def rows(self, rows: Rows) -> Tensor:
        """All layers side by side, shape (len(rows), f)."""
        values = [_take(whole, rows) for whole in self._whole]
        for summaries in self._summaries[len(values) - 1 :]:
            values.append(_lookup(summaries, values[-1], rows))
        return torch.cat(values, dim=1)

    def _top(self, rows: Rows) -> Tensor:
        values = _take(self._whole[-1], rows)
        for summaries in self._summaries[len(self._whole) - 1 :]:
            values = _lookup(summaries, values, rows)
        return values

    def _has_room(self, width: int) -> bool:
        if self._differentiable:
            return True
        columns = width + sum(whole.shape[1] for whole in self._whole[1:])
        size = len(self) * columns * self.base.element_size()
        return self._processes.size == 1 and size <= min(_MAX_KEPT_BYTES, current_budget() / 20)

    def _find(self, neighborhood: Neighborhood) -> Neighbors:
        if neighborhood.suffix not in self._neighbors:
            self._neighbors[neighborhood.suffix] = neighborhood(self.graph, self.level)
        return self._neighbors[neighborhood.suffix]

    def _summarize(self, layer: RelationalLayer, rows: np.ndarray | None) -> list[_Summary]:
        summaries = []
        for _, run in itertools.groupby(layer.steps(self._fused), lambda pair: pair[0].suffix):
            neighborhoods, steps = zip(*run, strict=True)
            neighbors = self._find(neighborhoods[0])
            # A group that holds only the row that asks for it needs no summary.
            needed = np.diff(neighbors.ptr) > int(neighbors.own.all())
            nodes = np.flatnonzero(needed) if rows is None else np.unique(neighbors.slots[:, rows])
            nodes = nodes[needed[nodes]]
            directory = Directory.of(neighbors, nodes)
            parts = self._reduce(steps, directory, nodes)
            summaries += [_Summary(s, directory, p) for s, p in zip(steps, parts, strict=True)]
        return summaries

    def _reduce(
        self, steps: Sequence[Step], directory: Directory, nodes: np.ndarray
    ) -> list[list[Tensor]]:
        """The summary of each step. Processes share the groups, and all get the whole."""
        ptr = directory.ptr
        mine = self._processes.shard(len(ptr) - 1, ptr)
        top_is_whole = len(self._whole) > len(self._summaries)
        at_once = self._differentiable or (
            top_is_whole and not any(isinstance(step, torch.nn.Module) for step in steps)
        )
        count = 1 if at_once else 1 + int(ptr[mine.stop] - ptr[mine.start]) // _CHUNK_MEMBERS
        results = []
        for piece in [mine] if count == 1 else split(mine.start, mine.stop, count, ptr):
            members = directory.neighbors.members_of(nodes[piece.start : piece.stop])
            values = self._whole[-1]
            if not top_is_whole:
                values, members = self._top(members), np.arange(len(members))
            bounds = ptr[piece.start : piece.stop + 1] - ptr[piece.start]
            results.append([step.summarize(values, members, bounds) for step in steps])
        return [
            [self._processes.concatenate(_join(part, 0)) for part in zip(*pieces, strict=True)]
            for pieces in zip(*results, strict=True)
        ]


def _take(values: Tensor, rows: Rows) -> Tensor:
    if isinstance(rows, range):
        return values[rows.start : rows.stop]
    return values.index_select(0, torch.from_numpy(rows).to(values.device))


def _join(parts: Sequence[Tensor], dim: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim)


def _lookup(summaries: list[_Summary], own: Tensor, rows: Rows) -> Tensor:
    index = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
    return _join([s.step.lookup(own, s.parts, s.directory, index) for s in summaries], 1)
