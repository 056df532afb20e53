"""Core and truss numbers, by peeling. Both are exact."""

import numpy as np
import torch
from torch import Tensor

from torchroles.graph import GraphLike, Level
from torchroles.graphlets.rows import Rows
from torchroles.runtime import kernel


@kernel
def peel_nodes(
    ptr: np.ndarray, neighbors: np.ndarray, size: int, core: np.ndarray, space: np.ndarray
) -> int:
    """Write the core numbers of nodes 0..size to ``core``, and return the largest.

    ``space`` is (2, size + 1). A node is looked at once for each level up to its own: O(n + m).
    """
    # core[v] is the degree of v among the nodes left, but never falls below the current level.
    for v in range(size):
        core[v], space[0, v] = ptr[v + 1] - ptr[v], v
    level, left, top = 0, size, 0
    while left:
        kept, queued, done = 0, 0, 0
        for i in range(left):
            v = space[0, i]
            space[0, kept] = space[1, queued] = v
            kept += core[v] > level
            queued += core[v] == level
        while done < queued:
            v, top = space[1, done], level
            done += 1
            for slot in range(ptr[v], ptr[v + 1]):
                w = neighbors[slot]
                degree = core[w]
                core[w] = degree - (degree > level)
                space[1, queued] = w
                queued += degree == level + 1
        level, left = level + 1, kept
    return top


def core_numbers(graph: GraphLike, level: Level = "edge") -> Tensor:
    """int64 (rows,): the largest k for which the node or edge is in the k-core.

    The k-core is the largest subgraph in which every degree is at least k. An edge has the
    smaller of its ends' numbers.
    """
    rows = Rows(graph, level)
    n, lists = rows.skeleton.num_nodes, rows.skeleton.incidence()
    core = np.empty(n, np.int32)
    peel_nodes(lists.ptr, lists.neighbors, n, core, np.empty((2, n + 1), np.int32))
    if level == "edge":
        u, v = rows.skeleton.edge_index.cpu().numpy()
        core = np.minimum(core[u], core[v])
    return rows.spread(torch.from_numpy(core.astype(np.int64)))
