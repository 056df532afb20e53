"""The default ``EdgeRoles().fit_transform``, against what ORCA needs only to count the orbits.

The job starts from an ``edge_index`` and includes the rank search. Kernels are warm, and each time
is the best of several. Memory is the peak of the whole process, libraries included.
"""

import pandas as pd
import torch

from experiments.harness import Setup, machine_speedup
from experiments.speed._job import run_job
from experiments.speed._peers import orca_seconds


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    peer, scaling, stages, threads = [], [], {}, torch.get_num_threads()
    for name in setup.pick(["socfb-MIT.mtx", "Email-Enron.txt"], ["barbell.edgelist"]):
        graph, repeats = setup.graph(name), setup.pick(8, 1)
        orca = orca_seconds(graph, repeats=setup.pick(2, 1))
        job = run_job(graph.edge_index, [threads, 1], repeats)
        (many, one), stages[name] = job["seconds"], job["stages"]
        peer.append((name, many, orca, many / orca, job["peak"] / 1e9))
        scaling.append((name, one, many, one / many, machine_speedup(repeats)))
    return {
        "orca": pd.DataFrame(peer, columns=["graph", "job (s)", "ORCA (s)", "job / ORCA", "GB"]),
        "threads": pd.DataFrame(
            scaling, columns=["graph", "one thread (s)", "all threads (s)", "speedup", "machine"]
        ),
        "stages": pd.DataFrame(stages).reset_index(names="seconds"),
    }
