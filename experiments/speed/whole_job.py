"""The default ``EdgeRoles().fit_transform``, against what ORCA needs only to count the orbits.

The job starts from an ``edge_index`` and includes the rank search. Kernels are warm, and each time
is the best of several. Memory is the peak of the whole process, libraries included.
"""

import pandas as pd
import torch

from experiments.harness import Setup
from experiments.speed._job import run_job
from experiments.speed._peers import orca_seconds


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    rows, stages, threads = [], {}, torch.get_num_threads()
    for name in setup.pick(["socfb-MIT.mtx", "Email-Enron.txt"], ["barbell.edgelist"]):
        graph, repeats = setup.graph(name), setup.pick(8, 1)
        orca = orca_seconds(graph, repeats=setup.pick(2, 1))
        job = run_job(graph.edge_index, [threads, 1], repeats)
        (many, one), stages[name] = job["seconds"], job["stages"]
        rows.append((name, many, orca, many / orca, one, one / many, job["peak"] / 1e9))
    columns = ["graph", "job (s)", "ORCA (s)", "job / ORCA", "one thread (s)", "speedup", "GB"]
    return {
        "orca": pd.DataFrame(rows, columns=columns),
        "stages": pd.DataFrame(stages).reset_index(names="seconds"),
    }
