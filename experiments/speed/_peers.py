"""The peer that counting is timed against: ORCA, through the ``orbit_count`` package."""

import numpy as np
from orbit_count import _orca

import torchroles as tr
from experiments.harness import best_time


def orca_run(
    graph: "tr.Graph", size: int = 4, level: str = "edge", repeats: int = 1
) -> tuple[float, np.ndarray]:
    """The best time of ORCA's raw counting call on the skeleton of ``graph``, and its counts."""
    edges = np.ascontiguousarray(graph.skeleton()[0].edge_index.T.numpy())
    results = []
    seconds = best_time(
        lambda: results.append(_orca.motif_counts(level, size, graph.num_nodes, edges)), repeats
    )
    return seconds, np.asarray(results[-1])


def orca_seconds(graph: "tr.Graph", size: int = 4, level: str = "edge", repeats: int = 1) -> float:
    """The time that ORCA needs only to count, with no conversion of the graph."""
    return orca_run(graph, size, level, repeats)[0]
