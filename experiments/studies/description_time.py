"""The description length as coordinate descent runs, from random starts, on DD21's edge features.

The rank is the model's own. Each point is a run of that many iterations from the same start.
"""

import time

import pandas as pd
import torch
from matplotlib.figure import Figure

import torchroles as tr
from experiments.harness import Setup
from torchroles.factorization import description_length
from torchroles.roles.solving import NOISE


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    graph = setup.graph(setup.pick("DD21.mtx", "ca-netscience.mtx"))
    model = tr.EdgeRoles().fit(graph)
    X, rank, rows = model.featurize(graph), model.num_roles, []
    for seed in range(setup.pick(50, 2)):
        generator = torch.Generator().manual_seed(seed)
        scale = 2 * (X.mean() / rank).sqrt()
        init = tuple(scale * torch.rand(size, rank, generator=generator) for size in X.shape)
        for iterations in setup.pick([1, 3, 10, 30, 100], [1, 3]):
            start = time.perf_counter()
            fit = tr.factorize(X, rank, init=init, max_iter=iterations, tol=0)
            seconds = time.perf_counter() - start
            bits = description_length(X, fit.U, fit.V, noise=NOISE).total_bits
            rows.append((iterations, seconds, bits / 1000))
    runs = pd.DataFrame(rows, columns=["iterations", "seconds", "thousand bits"])
    table = runs.groupby("iterations").mean()
    table["standard deviation"] = runs.groupby("iterations")["thousand bits"].std()

    figure = Figure((4.5, 3), layout="constrained")
    axes = figure.subplots()
    seconds, bits, deviation = table.to_numpy().T
    axes.errorbar(seconds, bits, 3 * deviation, marker=".", capsize=3)
    axes.set(xlabel="seconds", ylabel="thousand bits, ± 3 deviations")
    figure.savefig(setup.out / "description-time.png", dpi=setup.pick(90, 30))
    return {"curve": table.reset_index()}
