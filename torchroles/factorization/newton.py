"""Projection under any divergence, by Newton steps that are each an exact bounded solve."""

import torch
from torch import Tensor

from torchroles.factorization import nnls
from torchroles.factorization.divergences import Divergence
from torchroles.factorization.penalties import Quadratic

_STEPS = 200
_HALVINGS = 30
_TOLERANCE = 1e-9


def rows_per_block(V: Tensor) -> int:
    """How many rows to take at once, if each needs an ``(r, r)`` matrix and a dense row."""
    return max(16, (1 << 20) // (len(V) + V.shape[1] ** 2))


def hessians(weights: Tensor, V: Tensor) -> Tensor:
    """``V.T @ diag(w) @ V`` for each row ``w`` of ``weights``: ``(n, r, r)``."""
    rank = V.shape[1]
    return (weights @ (V[:, :, None] * V[:, None, :]).flatten(1)).view(-1, rank, rank)


def newton(X: Tensor, V: Tensor, divergence: Divergence, penalty: Quadratic) -> Tensor:
    """The minimiser for each row of the dense ``X``, in float64, as ``V`` is."""
    used = V.any(1)
    if not used.any():
        return V.new_zeros(len(X), V.shape[1])
    # BLAS rounds a row by its place, so equal rows are solved once.
    X, copies = X[:, used].double().unique(dim=0, return_inverse=True)
    V = V[used]

    def objective(x: Tensor, u: Tensor) -> Tensor:
        return divergence(x, u @ V.T).sum(1) + penalty(u)

    sizes = V.sum(0)
    U = X.sum(1, keepdim=True) * (1 / (sizes * len(sizes))).where(sizes > 0, 0.0)
    losses, rows = objective(X, U), torch.arange(len(X), device=X.device)
    for _ in range(_STEPS):
        x, u = X[rows], U[rows]
        y = u @ V.T
        weight = divergence.weight(y)
        slope = (weight * (y - x)) @ V + u @ penalty.matrix + penalty.vector
        H = hessians(divergence.curvature(x, y).maximum(1e-3 * weight), V) + penalty.matrix
        move = nnls.solve(H, (H @ u[:, :, None])[:, :, 0] - slope, u) - u
        going = (move.abs() @ sizes) > _TOLERANCE * (u @ sizes)
        pending = torch.arange(len(rows), device=X.device)
        for _ in range(_HALVINGS):
            at = rows[pending]
            trial = u[pending] + move[pending]
            loss = objective(x[pending], trial)
            better = loss <= losses[at] + 1e-13 * losses[at].abs()
            U[at[better]], losses[at[better]] = trial[better], loss[better]
            pending = pending[~better & going[pending]]
            if not len(pending):
                break
            move /= 2
        going[pending] = False
        rows = rows[going]
        if not len(rows):
            break
    return U[copies]
