"""Coordinate descent for the Frobenius loss (HALS), from the Gram matrices alone."""

import numpy as np
import torch
from torch import Tensor

from torchroles.factorization.lanes import LANES, combine, padded
from torchroles.factorization.matrix import Matrix
from torchroles.factorization.penalties import Quadratic
from torchroles.runtime import current_processes, kernel, parallel_ranges

# Sweeps cost little beside the products with X, so each factor gets several for one product.
U_SWEEPS = 4
V_SWEEPS = 8
_MOST_BLOCKS = 256


@kernel
def _update_rows(
    X: np.ndarray,
    Vt: np.ndarray,
    M: np.ndarray,
    shift: np.ndarray,
    U: np.ndarray,
    sweeps: int,
    block: int,
    sums: np.ndarray,
) -> None:
    # Sweeps u[k] = max(0, Vt[k] @ x - shift[k] + M[k] @ u) on each tile of rows and, while it is
    # in the cache, adds U.T @ [X, U] to the sums of its block. Lanes past the end hold zeros.
    rank, width = Vt.shape
    by_column, by_row = np.zeros((width, LANES), X.dtype), np.zeros((LANES, sums.shape[2]), X.dtype)
    u, constant = np.zeros((rank, LANES), X.dtype), np.zeros((rank, LANES), X.dtype)
    for first in range(0, len(X), LANES):
        count = min(LANES, len(X) - first)
        for lane in range(count):
            for j in range(width):
                by_row[lane, j] = X[first + lane, j]
            for k in range(rank):
                u[k, lane] = U[first + lane, k]
        if sweeps:
            for j in range(width):
                for lane in range(LANES):
                    by_column[j, lane] = by_row[lane, j]
            for k in range(rank):
                for lane in range(LANES):
                    constant[k, lane] = -shift[k]
                combine(constant, constant, Vt, by_column, k, 0, -np.inf)
        for _ in range(sweeps):
            for k in range(rank):
                combine(u, constant, M, u, k, 0, 0.0)
        for lane in range(count):
            for k in range(rank):
                U[first + lane, k] = by_row[lane, width + k] = u[k, lane]
        for lane in range(count, LANES):
            for k in range(rank):
                u[k, lane] = 0.0
        total = sums[first // block]
        for column in range(0, sums.shape[2], LANES):
            for k in range(rank):
                combine(total, total, u, by_row, k, column, -np.inf)


@kernel
def _sweep_rows(G: np.ndarray, B: np.ndarray, W: np.ndarray, sweeps: int) -> None:
    rank = len(G)
    w, constant, M = np.zeros((rank, LANES)), np.zeros((rank, LANES)), np.zeros((rank, rank))
    for k in range(rank):
        for h in range(rank):
            M[k, h] = -G[k, h] / G[k, k] if h != k and G[k, k] > 0 else 0.0
    for first in range(0, len(W), LANES):
        count = min(LANES, len(W) - first)
        for lane in range(count):
            for k in range(rank):
                w[k, lane] = W[first + lane, k]
                constant[k, lane] = B[first + lane, k] / G[k, k] if G[k, k] > 0 else 0.0
        for _ in range(sweeps):
            for k in range(rank):
                combine(w, constant, M, w, k, 0, 0.0)
        for lane in range(count):
            for k in range(rank):
                W[first + lane, k] = w[k, lane]


def sweep(G: Tensor, B: Tensor, W: Tensor, sweeps: int, compiled: bool) -> Tensor:
    """``W`` after ``sweeps`` of ``w[k] = max(0, w[k] + (b[k] − G[k] @ w) / G[k, k])`` on each row.

    ``G`` and ``B`` are float64, and so is the result. A column with ``G[k, k] = 0`` becomes 0.
    """
    W = W.to(torch.float64, copy=True, memory_format=torch.contiguous_format)
    if compiled:
        g, b, w = G.numpy(), B.contiguous().numpy(), W.numpy()
        parallel_ranges(lambda a, z: _sweep_rows(g, b[a:z], w[a:z], sweeps), len(w))
        return W
    alive = (G.diagonal() > 0).tolist()
    for k in list(range(len(G))) * sweeps:
        W[:, k] = (W[:, k] + (B[:, k] - W @ G[k]) / G[k, k]).clamp_(min=0) if alive[k] else 0
    return W


def gram(V: Tensor) -> Tensor:
    """``V.T @ V``. On the CPU it wakes no BLAS threads, which would spin against the kernels."""
    return torch.from_numpy(np.einsum("jk,jh->kh", V.numpy(), V.numpy())) if V.is_cpu else V.T @ V


def update_u(
    X: Matrix, U: Tensor, V: Tensor, penalty: Quadratic, sweeps: int, compiled: bool
) -> tuple[Tensor, Tensor]:
    """Sweep ``U`` in place. Returns ``X.T @ U`` and ``U.T @ U`` for this process, in float64."""
    G = gram(V.double()) + penalty.matrix
    if X.sparse or not compiled:
        if sweeps:
            U.copy_(sweep(G, X.times(V.to(U)) - penalty.vector, U, sweeps, compiled))
        exact = U.double()
        return X.transposed_times(exact if X.sparse else U).double(), exact.T @ exact
    x, u, g = X.data.numpy(), U.numpy(), G.numpy()
    (rows, width), rank = x.shape, len(g)
    inverse = np.divide(1, g.diagonal(), out=np.zeros(rank), where=g.diagonal() > 0)
    M = (g * -inverse[:, None]).astype(x.dtype)
    np.fill_diagonal(M, 0)
    Vt = np.ascontiguousarray((V.numpy() * inverse).T, x.dtype)
    shift = (penalty.vector.numpy() * inverse).astype(x.dtype)
    # The blocks depend on the rows alone, so the sums do not depend on the number of threads.
    block = max(8 * LANES, padded(rows // _MOST_BLOCKS))
    sums = np.zeros((-(-rows // block), rank, padded(width + rank)), x.dtype)

    def run(a: int, z: int) -> None:
        part = slice(a * block, z * block)
        _update_rows(x[part], Vt, M, shift, u[part], sweeps, block, sums[a:z])

    parallel_ranges(run, len(sums), grain=2)
    total = torch.from_numpy(sums.sum(0, dtype=np.float64))
    return total[:, :width].T.contiguous(), total[:, width : width + rank].contiguous()


class Hals:
    """Alternating updates of ``U`` and ``V``. Processes share one ``(f + r + 1, r)`` sum a step."""

    def __init__(self, X: Matrix, on_u: Quadratic, on_v: Quadratic, compiled: bool) -> None:
        self.X, self.compiled = X, compiled
        energy = X.like.new_tensor([X.energy], dtype=torch.float64)
        self.on_u, self.on_v = on_u.to(energy), on_v.to(energy)
        self.energy = float(current_processes().sum(energy))

    def loss(self, U: Tensor, V: Tensor) -> float:
        """The penalised loss over all processes."""
        return self.step(U, V, 0, 0)[1]

    def step(
        self, U: Tensor, V: Tensor, u_sweeps: int = U_SWEEPS, v_sweeps: int = V_SWEEPS
    ) -> tuple[Tensor, float]:
        """Update ``U`` in place, and then ``V``. Returns the new ``V`` and the loss."""
        XU, UU = update_u(self.X, U, V, self.on_u, u_sweeps, self.compiled)
        linear = U.sum(0, dtype=torch.float64) if self.on_u.vector.any() else self.on_u.vector
        sums = current_processes().sum(torch.cat([XU, UU, linear[None]]))
        B, UU, linear = sums[: len(V)] - self.on_v.vector, sums[len(V) : -1], sums[-1]
        G = UU + self.on_v.matrix
        V = sweep(G, B, V, v_sweeps, self.compiled)
        squares = (G * gram(V)).sum() + (UU * self.on_u.matrix).sum() + self.energy
        return V, max(0.0, float(squares / 2 - (B * V).sum() + linear @ self.on_u.vector))
