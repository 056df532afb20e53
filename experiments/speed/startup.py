"""The whole ``torchroles discover`` command on ca-netscience, against importing torch alone.

The first run has an empty kernel cache, so what it takes beyond a later run is compilation.
"""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from experiments.harness import Setup, best_time


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        cache = setup.pick({"NUMBA_CACHE_DIR": folder}, {})

        def seconds(arguments: list, repeats: int) -> float:
            command, variables = [sys.executable, *arguments], os.environ | cache
            return best_time(lambda: subprocess.run(command, env=variables, check=True), repeats)

        graph, repeats = setup.data / "ca-netscience.mtx", setup.pick(5, 1)
        discover = ["-m", "torchroles", "discover", graph, "--out", f"{folder}/out", "--quiet"]
        torch = seconds(["-c", "import torch"], repeats)
        first = seconds(discover, 1)
        later = first if setup.quick else seconds(discover, repeats)
    row = {
        "import torch (s)": torch,
        "discover (s)": later,
        "beyond torch (s)": later - torch,
        "first run (s)": first,
        "compilation (s)": first - later,
    }
    return {"startup": pd.DataFrame([row])}
