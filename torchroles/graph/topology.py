"""Linear-time kernels on an edge list: merging duplicates, and listing the edges at each node."""

from typing import NamedTuple

import numpy as np

from torchroles.errors import InputError
from torchroles.runtime import kernel, parallel_ranges

MAX_ROWS = 2**31 - 1
_BLOCK = 256
_MIX, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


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
def _number_edges(
    ends: np.ndarray,
    directed: bool,
    mask: int,
    table: np.ndarray,
    distinct: np.ndarray,
    edge: np.ndarray,
) -> int:
    # Open addressing. A slot is 0, or holds an edge's number plus one in the bits of ``mask``, and
    # some of its hash in the others. A block's slots are fetched at once, so cache misses overlap.
    count, rows = 0, ends.shape[1]
    slots, tags = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    for start in range(0, rows, _BLOCK):
        size = min(_BLOCK, rows - start)
        for i in range(size):
            u, v = ends[0, start + i], ends[1, start + i]
            key = np.uint64((u << 32) + v if directed else (min(u, v) << 32) + max(u, v)) * _MIX
            key = (key ^ (key >> _HALF)) * _MIX
            slots[i] = ((key >> _HALF) * np.uint64(len(table))) >> _HALF
            tags[i] = np.int64(key) & MAX_ROWS & ~mask
        for i in range(size):
            edge[start + i] = table[slots[i]]
        for i in range(size):
            u, v, slot = ends[0, start + i], ends[1, start + i], slots[i]
            if u == v:
                edge[start + i] = -1
                continue
            while table[slot]:
                if table[slot] & ~mask == tags[i]:
                    other = (table[slot] & mask) - 1
                    a, b = distinct[0, other], distinct[1, other]
                    if (a == u and b == v) or (not directed and a == v and b == u):
                        break
                slot = slot + 1 if slot + 1 < len(table) else 0
            else:
                distinct[0, count], distinct[1, count] = u, v
                count += 1
                table[slot] = tags[i] | count
            edge[start + i] = (table[slot] & mask) - 1
    return count


def merge_edges(ends: np.ndarray, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct edges of ``ends`` (2, rows), self-loops aside.

    Returns them as they first appear, (2, m), and for each row its edge, or -1 for a self-loop.
    """
    rows = ends.shape[1]
    if rows > MAX_ROWS:
        raise InputError(f"{rows:,} edges are more than the limit of {MAX_ROWS:,}")
    flat, edge_of_row = np.empty(2 * rows, np.int64), np.empty(rows, np.int64)
    table = np.zeros(2 * rows + 1, np.int32)
    mask = (1 << rows.bit_length()) - 1
    count = _number_edges(ends, directed, mask, table, flat.reshape(2, rows), edge_of_row)
    flat[count : 2 * count] = flat[rows : rows + count]
    distinct = flat[: 2 * count].reshape(2, count)
    return (distinct if count > 0.9 * rows else distinct.copy()), edge_of_row
