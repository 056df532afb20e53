"""Where roles start: NNDSVD for a whole factorisation, and the residual for one more role."""

import torch
from torch import Tensor

from torchroles.factorization.matrix import Matrix
from torchroles.runtime import current_processes

_WIDEST_GRAM = 512
_POWER_STEPS = 6


def nndsvd(X: Matrix, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    """Boutsidis and Gallopoulos's start: the larger same-signed part of each singular pair.

    It uses only sums over rows, so their order and their split among processes do not matter.
    Roles beyond the numerical rank of ``X`` are zero.
    """
    processes = current_processes()
    X = X.filled()
    squares, right = _singular_vectors(X, rank, seed)
    right = right * (squares > squares[0] * 1e-12)
    right = processes.broadcast(torch.nn.functional.pad(right, (0, rank - len(squares))))
    left = X.times(right.to(X.like))
    parts = [(sign * left).clamp_(min=0).double().square_().sum(0) for sign in (1, -1)]
    left_norms = processes.sum(torch.stack(parts)).sqrt()
    right_norms = torch.stack([(sign * right).clamp(min=0).norm(dim=0) for sign in (1, -1)])
    sizes = left_norms * right_norms
    positive = sizes[0] >= sizes[1]
    sign = positive * 2.0 - 1
    ratios = (right_norms / left_norms).sqrt()
    balance = torch.where(positive, ratios[0], ratios[1]).where(sizes.amax(0) > 0, 1.0)
    U = left.mul_((sign * balance).to(left)).clamp_(min=0)
    return U.contiguous(), (right * sign / balance).clamp(min=0).contiguous()


def _singular_vectors(X: Matrix, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    """The leading squared singular values and right vectors; randomised if ``X`` is wide."""
    processes, width = current_processes(), X.shape[1]
    exact = X.like.double()
    if width <= _WIDEST_GRAM:
        basis, gram = torch.eye(width).to(exact), exact.new_zeros(width, width)
        if X.sparse:
            data = X.data.astype("float64")
            gram += torch.from_numpy((data.T @ data).toarray())
        else:
            for _, block in X.blocks():
                block = block.double()
                gram.addmm_(block.T, block)
    else:
        generator = torch.Generator().manual_seed(seed)
        basis = torch.randn(width, min(width, rank + 10), generator=generator).to(exact)
        for _ in range(_POWER_STEPS):
            image = X.transposed_times(X.times(basis.to(X.like))).double().contiguous()
            basis = torch.linalg.qr(processes.sum(image)).Q
        image = X.times(basis.to(X.like)).double()
        gram = image.T @ image
    squares, vectors = torch.linalg.eigh(processes.sum(gram))
    return squares.flip(0)[:rank], basis @ vectors.flip(1)[:, :rank]


def new_roles(X: Matrix, U: Tensor, V: Tensor, count: int) -> Tensor:
    """Columns for ``V``, ``(f, count)``: what the model lacks in the rows that it fits worst.

    Each has the mean length of the columns of ``V``, or is zero if nothing is lacking.
    """
    V = V.to(U)
    worst = U.new_zeros(count, len(V))
    for rows, block in X.blocks():
        lack = torch.addmm(block, U[rows], V.T, alpha=-1).clamp_(min=0)
        worst = _longest(torch.cat([worst, _longest(lack, count)]), count)
    worst = _longest(current_processes().concatenate(worst), count).T.double()
    length = float(V.norm(dim=0).mean()) or 1.0
    return (worst * (length / worst.norm(dim=0))).nan_to_num(0, 0)


def _longest(rows: Tensor, count: int) -> Tensor:
    return rows[rows.norm(dim=1).topk(min(count, len(rows))).indices]
