"""The description length by rank, for default edge roles. Each curve should be one valley."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import torchroles as tr
from experiments.harness import Setup


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    names = ["ca-netscience.mtx", *setup.pick(["DD21.mtx", "socfb-MIT.mtx"], [])]
    figure, rows = Figure((3.4 * len(names), 2.8), layout="constrained"), []
    for name, axes in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        model = tr.EdgeRoles().fit(setup.graph(name))
        ranks, bits = model.rank_table["rank"], model.rank_table["total_bits"].to_numpy()
        # The most that one must climb on the way down to the best rank, from either side.
        sides = bits[: bits.argmin() + 1], bits[bits.argmin() :][::-1]
        ripple = max((side / np.minimum.accumulate(side)).max() for side in sides) - 1
        rows.append((name, model.num_roles, f"{ranks.min()} to {ranks.max()}", 100 * ripple))
        axes.plot(ranks, bits / 1000, marker=".")
        axes.axvline(model.num_roles, color="grey", linestyle=":")
        axes.set(title=name.removesuffix(".mtx"), xlabel="roles", ylabel="thousand bits")
        axes.locator_params("x", integer=True)
    figure.savefig(setup.out / "mdl-valley.png", dpi=setup.pick(90, 30))
    columns = ["graph", "best rank", "ranks searched", "highest ripple (%)"]
    return {"valley": pd.DataFrame(rows, columns=columns)}
