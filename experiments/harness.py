"""What every experiment shares: its settings, a stopwatch, and the command line."""

import argparse
import hashlib
import importlib
import pkgutil
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import torch

import torchroles as tr


@dataclass(frozen=True)
class Setup:
    """Where the public graphs are, where pictures go, and whether to run a token version."""

    data: Path
    out: Path
    quick: bool = False

    def graph(self, name: str, **options: Any) -> "tr.Graph":
        """The graph in the file ``name`` of the data folder."""
        return tr.read_graph(self.data / name, **options)

    def pick(self, full: Any, quick: Any) -> Any:
        """``quick`` in quick mode, or else ``full``."""
        return quick if self.quick else full


def best_time(job: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of ``repeats`` wall times of ``job``, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def machine_speedup(repeats: int) -> float:
    """What all threads gain on independent work, as a median. A shared machine may give little."""
    blocks = [bytes(2**26)] * torch.get_num_threads()
    with ThreadPoolExecutor(len(blocks)) as pool:
        ratios = [
            best_time(lambda: list(map(hashlib.sha512, blocks)), 1)
            / best_time(lambda: list(pool.map(hashlib.sha512, blocks)), 1)
            for _ in range(repeats)
        ]
    return statistics.median(ratios)


def names_in(package: str) -> list[str]:
    """The experiments of ``package``."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [module.name for module in found if not module.name.startswith("_")]


def to_markdown(table: pd.DataFrame) -> str:
    """``table`` as the docs show it."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def main(package: str, arguments: Sequence[str] | None = None) -> None:
    """Run the chosen experiments of ``package``; print each table and save it as CSV."""
    known = names_in(package)
    parser = argparse.ArgumentParser(description=importlib.import_module(package).__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public graphs")
    parser.add_argument("--out", type=Path, default=Path("out/experiments"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="only check that the code runs")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"unknown name {unknown[0]!r}. Choose from {', '.join(known)}.")
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    torch.set_num_threads(options.threads)
    options.out.mkdir(parents=True, exist_ok=True)
    setup = Setup(options.data, options.out, options.quick)
    for name in options.names or known:
        for title, table in importlib.import_module(f"{package}.{name}").run(setup).items():
            table.to_csv(setup.out / f"{name}-{title}.csv", index=False)
            print(f"\n## {name}: {title}\n\n{to_markdown(table)}", flush=True)
