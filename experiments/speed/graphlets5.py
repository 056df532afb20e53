"""The 68 edge orbits of up to 5 nodes, against ORCA.

ORCA's time is its raw counting call. Kernels are warm, and the two sets of counts must be equal.
The dense graph is counted once by each side, and the sparse one a few times, for the best.
"""

import time

import numpy as np
import pandas as pd

import torchroles as tr
from experiments.harness import Setup
from experiments.speed._peers import orca_run


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    tr.edge_orbit_counts(np.array([[0], [1]]), size=5)
    graphs = setup.pick({"usa-airports.edgelist": 1, "DD21.mtx": 5}, {"ca-netscience.mtx": 1})
    rows = []
    for name, repeats in graphs.items():
        graph, times = setup.graph(name), []
        orca, expected = orca_run(graph, size=5, repeats=repeats)
        for _ in range(repeats):
            start = time.perf_counter()
            counts = tr.edge_orbit_counts(graph.replace(edge_index=graph.edge_index), size=5)
            times.append(time.perf_counter() - start)
            np.testing.assert_array_equal(counts, expected, err_msg=name)
        rows.append((name, graph.num_edges, min(times), orca, orca / min(times)))
    columns = ["graph", "edges", "torchroles (s)", "ORCA (s)", "times as fast"]
    return {"orca": pd.DataFrame(rows, columns=columns)}
