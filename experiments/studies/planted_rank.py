"""Does the rank search find a planted rank?

``U`` (1,000 x r) and ``V`` (100 x r) are uniform on [0, 1], with 60% of their entries set to zero.
For the Frobenius loss, Gaussian noise is added to ``U @ V.T`` and the result clipped at zero. For
KL the entries are Poisson. ``noise`` is the root mean square of the noise over the standard
deviation of the signal. The matrix is then multiplied by 0.001, 1 or 1,000 in turn, and the search
is told neither the noise nor the unit. Matrices of independent entries should get rank 1.
"""

import itertools

import numpy as np
import pandas as pd

import torchroles as tr
from experiments.harness import Setup

UNITS = (1e-3, 1.0, 1e3)


def planted(
    rank: int, noise: float, divergence: str, rng: np.random.Generator, rows: int = 1000
) -> np.ndarray:
    """A matrix of non-negative rank ``rank``, with the noise that ``divergence`` assumes."""
    U, V = (rng.random((size, rank)) * (rng.random((size, rank)) < 0.4) for size in (rows, 100))
    signal = U @ V.T
    deviation = noise * signal.std()
    if divergence == "frobenius" or not noise:
        return (signal + rng.normal(0, deviation, signal.shape)).clip(min=0)
    count = deviation**2 / signal.mean()
    return rng.poisson(signal / count) * count


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    rng, units = np.random.default_rng(0), itertools.cycle(UNITS)
    ranks = setup.pick(range(3, 19), [3])
    found, unstructured = [], []
    for divergence, criterion in itertools.product(
        setup.pick(["frobenius", "kl"], ["frobenius"]), setup.pick(["mdl", "aic", "bic"], ["mdl"])
    ):
        names = {"divergence": divergence, "criterion": criterion}
        for noise in setup.pick([0.0, 0.05, 0.2, 0.5], [0.2]):
            errors = []
            for rank in ranks:
                X = (planted(rank, noise, divergence, rng) * next(units)).astype(np.float32)
                errors.append(tr.select_rank(X, divergence, criterion).rank - rank)
            found.append(
                names
                | {"noise": noise, "trials": len(errors), "exact": errors.count(0)}
                | {"worst error": max(errors, key=abs)}
            )
        draws = {"uniform": rng.random, "exponential": rng.exponential, "poisson": rng.poisson}
        chosen = {
            name: tr.select_rank(draw(size=(1000, 100)) * next(units), divergence, criterion).rank
            for name, draw in draws.items()
        }
        unstructured.append(names | chosen)
    return {"planted": pd.DataFrame(found), "noise": pd.DataFrame(unstructured)}
