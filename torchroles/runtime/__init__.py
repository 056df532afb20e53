"""The thread pool, progress, reductions across processes, and the registry of components."""

from torchroles.runtime.components import Component, from_config, resolve, to_config
from torchroles.runtime.kernels import kernel
from torchroles.runtime.processes import Processes, current_processes, distribute
from torchroles.runtime.progress import progress, show_progress, stage
from torchroles.runtime.threads import parallel_map, parallel_ranges, split

__all__ = [
    "Component",
    "Processes",
    "current_processes",
    "distribute",
    "from_config",
    "kernel",
    "parallel_map",
    "parallel_ranges",
    "progress",
    "resolve",
    "show_progress",
    "split",
    "stage",
    "to_config",
]
