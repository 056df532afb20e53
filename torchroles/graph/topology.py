"""Linear-time kernels on an edge list: merging duplicates, and listing the edges at each node."""

from typing import NamedTuple

import numpy as np

from torchroles.runtime import kernel, parallel_ranges


class Incidence(NamedTuple):
    """CSR lists: the edges at node ``v`` are ``edges[ptr[v]:ptr[v + 1]]``, in edge order.

    ``neighbors`` holds the other end of each. All three arrays are int64.
    """

    ptr: np.ndarray
    neighbors: np.ndarray
    edges: np.ndarray


@kernel
def _fill(
    ends: np.ndarray,
    sides: np.ndarray,
    cursor: np.ndarray,
    neighbors: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # A stable counting sort that writes only the lists of nodes start..stop.
    for edge in range(ends.shape[1]):
        for side in sides:
            node = ends[side, edge]
            if start <= node < stop:
                slot = cursor[node]
                neighbors[slot] = ends[1 - side, edge]
                edges[slot] = edge
                cursor[node] = slot + 1


def list_edges(ends: np.ndarray, num_nodes: int, sides: tuple[int, ...] = (0, 1)) -> Incidence:
    """List each edge of ``ends`` (2, m) at its source (side 0), its target (side 1), or both."""
    ptr = np.zeros(num_nodes + 1, np.int64)
    for side in sides:
        ptr[1:] += np.bincount(ends[side], minlength=num_nodes)
    np.cumsum(ptr, out=ptr)
    size = int(ptr[-1])
    cursor, neighbors, edges = ptr.copy(), np.empty(size, np.int64), np.empty(size, np.int64)
    # Every piece scans all edges, so there are few of them.
    parallel_ranges(
        lambda a, b: _fill(ends, np.array(sides), cursor, neighbors, edges, a, b),
        num_nodes,
        work=ptr,
        grain=max(size // 2, 100_000),
    )
    return Incidence(ptr, neighbors, edges)


@kernel
def _mark_repeats(
    ptr: np.ndarray,
    neighbors: np.ndarray,
    edges: np.ndarray,
    first: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # seen[w] is the slot of the first edge to w, if it lies within the current node's list.
    seen = np.full(len(ptr) - 1, -1, np.int64)
    for node in range(start, stop):
        for slot in range(ptr[node], ptr[node + 1]):
            other = neighbors[slot]
            if other == node:
                first[edges[slot]] = -1
            elif seen[other] >= ptr[node]:
                first[edges[slot]] = edges[seen[other]]
            else:
                seen[other] = slot


def merge_edges(ends: np.ndarray, num_nodes: int, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct edges of ``ends`` (2, rows), self-loops aside.

    Returns the row where each first appears, and for each row its edge, or -1 for a self-loop.
    """
    if not directed:
        ordered = np.empty_like(ends)
        np.minimum(ends[0], ends[1], out=ordered[0])
        np.maximum(ends[0], ends[1], out=ordered[1])
        ends = ordered
    lists = list_edges(ends, num_nodes, (0,))
    rows = np.arange(ends.shape[1])
    first = rows.copy()
    parallel_ranges(
        lambda a, b: _mark_repeats(*lists, first, a, b),
        num_nodes,
        work=lists.ptr,
        grain=max(num_nodes, 100_000),
    )
    kept = np.flatnonzero(first == rows)
    if len(kept) == len(rows):
        return kept, first
    number = np.full(len(rows) + 1, -1)
    number[kept] = rows[: len(kept)]
    return kept, number[first]
