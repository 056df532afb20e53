"""The egonet counts of ReFeX, which are sums of orbit counts."""

import torch
from torch import Tensor

from torchroles.graph import GraphLike, Level, check_level
from torchroles.graphlets.counter import edge_orbit_counts, node_orbit_counts


def egonet_counts(graph: GraphLike, level: Level = "edge", orbits: Tensor | None = None) -> Tensor:
    """int64 (rows, 2): the edges inside each egonet, and those that leave it. Exact.

    The egonet of a node is the node and its neighbours; that of an edge is the union of its ends'.

    Args:
        orbits: The orbit counts of ``graph`` at ``level``, of size 4 or more, if they are at hand.
            Nothing is enumerated then.
    """
    check_level(level)
    if level == "node":
        counts = node_orbit_counts(graph, 3) if orbits is None else orbits
        return torch.stack([counts[:, 0] + counts[:, 3], counts[:, 1]], dim=1)
    counts = edge_orbit_counts(graph) if orbits is None else orbits
    wedges, triangles, path_end, _, _, cycles, tail, base, _, rim, _, cliques = counts.T[:12]
    inside = 1 + wedges + 2 * triangles + cycles + tail + rim + cliques
    return torch.stack([inside, path_end + base], dim=1)
