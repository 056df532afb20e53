"""Runs the default job in a process of its own, for a true peak of memory.

``python -m experiments.speed._job GRAPH.npy THREADS REPEATS`` prints the fastest run as JSON.
"""

import json
import logging
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import torch

import torchroles as tr
from torchroles.roles.cost import estimate_memory


def run_job(edge_index, threads: int = 2, repeats: int = 1) -> dict:
    """Seconds, seconds by stage and peak bytes of ``EdgeRoles().fit_transform``, kernels warm.

    The time includes building the ``Graph``. The memory is that of the whole process.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.npy"
        np.save(path, np.asarray(edge_index))
        command = [sys.executable, "-m", __name__, str(path), str(threads), str(repeats)]
        root = Path(__file__).resolve().parents[2]
        return json.loads(subprocess.run(command, cwd=root, check=True, stdout=-1).stdout)


class _Stages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seconds, self.peaks = Counter(), {}

    def emit(self, record: logging.LogRecord) -> None:
        self.seconds[record.stage] += record.seconds
        self.peaks[record.stage] = _peak_bytes()


def _peak_bytes() -> int:
    status = Path("/proc/self/status").read_text()  # getrusage would include the parent's peak.
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def _measure(ends: np.ndarray) -> dict:
    stages, logger = _Stages(), logging.getLogger("torchroles.runtime.progress")
    logger.handlers = [stages]
    logger.setLevel(logging.DEBUG)
    start = time.perf_counter()
    with tr.runtime.stage("graph"):
        graph = tr.Graph(ends)
    model = tr.EdgeRoles()
    model.fit_transform(graph)
    return {
        "seconds": time.perf_counter() - start,
        "stages": stages.seconds,
        "stage_peaks": stages.peaks,
        "edges": graph.num_edges,
        "roles": model.num_roles,
        "estimate": estimate_memory(graph.num_nodes, graph.num_edges),
    }


if __name__ == "__main__":
    torch.set_num_threads(int(sys.argv[2]))
    tr.EdgeRoles().fit(tr.example_graph())
    idle = _peak_bytes()
    edges = np.load(sys.argv[1])
    best = min((_measure(edges) for _ in range(int(sys.argv[3]))), key=lambda run: run["seconds"])
    print(json.dumps({**best, "peak": _peak_bytes(), "idle": idle}))
