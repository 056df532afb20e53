"""``python experiments/benchmark.py [NAME ...] --data DIR`` runs the benchmarks."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    from experiments.harness import main

    main("experiments.speed")
