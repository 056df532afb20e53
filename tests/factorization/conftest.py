import numpy as np
import pytest
import torch

from torchroles.factorization import KL, Beta, Divergence, Frobenius, ItakuraSaito


class Softened(Divergence):
    """A user's divergence, outside the beta family."""

    def phi(self, x):
        return (1 + x) * torch.log1p(x) + x**2 / 10


@pytest.fixture(
    params=[Frobenius(), KL(), ItakuraSaito(0.1), Beta(0.5, 0.1), Beta(1.5), Beta(3), Softened()],
    ids=repr,
)
def divergence(request):
    return request.param


@pytest.fixture
def matrix():
    """Makes a noisy float64 matrix of low rank, a fifth of it zeros."""

    def make(rows=24, width=9, rank=3, seed=0, zeros=0.2):
        rng = np.random.default_rng(seed)
        X = rng.gamma(1, size=(rows, rank)) @ rng.gamma(1, size=(rank, width))
        return torch.from_numpy(X * rng.gamma(20, 0.05, X.shape) * (rng.random(X.shape) >= zeros))

    return make


@pytest.fixture
def objective():
    """The penalised loss, straight from its definition."""

    def evaluate(X, U, V, divergence, penalties=(), mask=True):
        terms = divergence(X, U @ V.T) * mask
        return terms.sum() + sum(penalty(U, V) for penalty in penalties)

    return evaluate
