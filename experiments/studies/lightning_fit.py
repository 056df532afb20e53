"""Gradient training from a cold start, against coordinate descent.

X is the default edge features of each graph. Both solvers fit all of its rows at rank 14.
Coordinate descent runs with its defaults. The Lightning module takes 300 steps of 1,024 rows with
its defaults, from NNDSVD, where coordinate descent starts too, and from random numbers. Each loss
is that of all rows, projected on the final V. For the second table, one fit trains the ranks 1 to
12 on 2,000 x 60 matrices of a planted rank (sparse uniform factors, noise of 2% of the mean), and
MDL chooses.
"""

import pandas as pd
import torch

import torchroles as tr
from experiments.harness import Setup
from experiments.studies._training import train
from torchroles.factorization import Divergence
from torchroles.runtime import resolve
from torchroles.training import MatrixDataModule, RoleModule

RANK = 14


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    steps, losses = setup.pick(300, 5), []
    for name in setup.pick(["ca-netscience.mtx", "DD21.mtx"], ["ca-netscience.mtx"]):
        graph = setup.graph(name)
        X = tr.FeatureLearner().learn(graph)(graph).detach()
        for divergence in setup.pick(["frobenius", "kl"], ["frobenius"]):
            exact = _loss(X, tr.factorize(X, RANK, divergence).V, divergence)
            row = {"graph": name, "divergence": divergence, "coordinate descent": exact}
            for init in ("nndsvd", "random"):
                module = RoleModule(RANK, divergence, init=init)
                V = train(module, MatrixDataModule(X, holdout=0), steps).V
                row[f"from {init}, % above"] = 100 * (_loss(X, V, divergence) / exact - 1)
            losses.append(row)
    ranks = []
    for planted in setup.pick([3, 6, 9], [3]):
        module = RoleModule(range(1, setup.pick(13, 5)), init="nndsvd")
        train(module, MatrixDataModule(_planted(planted), holdout=0), steps)
        ranks.append({"planted": planted, "found": module.V.shape[1]})
    return {"loss": pd.DataFrame(losses), "planted rank": pd.DataFrame(ranks)}


def _loss(X: torch.Tensor, V: torch.Tensor, divergence: str) -> float:
    model = tr.project(X, V, divergence).double() @ V.double().T
    return float(resolve(divergence, Divergence)(X.double(), model).sum())


def _planted(rank: int) -> torch.Tensor:
    random = torch.Generator().manual_seed(rank)
    U, V = (torch.rand(n, rank, generator=random).sub(0.4).clamp(min=0) for n in (2000, 60))
    X = U @ V.T
    return (X + 0.02 * X.mean() * torch.randn(X.shape, generator=random)).clamp(min=0)
