"""Learning time, feature count and density as the tolerance and the bin share α vary, on DD21.

Features are the paper's sparse bins, with no limit on their number or on the layers. The tolerance
is the share of rows on which two base features may disagree and still be linked: 1 − γ.
"""

import itertools
import time

import pandas as pd

import torchroles as tr
from experiments.harness import Setup
from torchroles.features import Agreement, BinScaling


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    graph, rows = setup.graph(setup.pick("DD21.mtx", "barbell.edgelist")), []
    tr.FeatureLearner(scaling="bins").learn(tr.example_graph())  # Loads the kernels.
    grid = setup.pick([[0.01, 0.1, 0.2, 0.4], [0.3, 0.5, 0.7]], [[0.1], [0.5]])
    for tolerance, alpha in itertools.product(*grid):
        learner = tr.FeatureLearner(
            similarity=Agreement(alpha),
            scaling=BinScaling(alpha),
            threshold=1 - tolerance,
            max_layers=None,
            max_features=None,
        )
        start = time.perf_counter()
        found = learner.learn(graph)
        seconds, sizes = time.perf_counter() - start, found.layer_sizes
        rows.append((tolerance, alpha, seconds, sum(sizes), len(sizes), found.density))
    columns = ["tolerance", "α", "seconds", "features", "layers", "density"]
    return {"grid": pd.DataFrame(rows, columns=columns)}
