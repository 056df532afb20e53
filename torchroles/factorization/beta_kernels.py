"""Fused kernels for the beta divergences. ``descent`` and ``newton`` have the torch versions.

A row's problem is ``x ~ y = w @ Ht``, with a penalty ``w @ Q @ w / 2 + linear @ w``. Only the
first ``n`` entries of ``x`` are read, and a negative one is missing.
"""

import numpy as np

from torchroles.factorization.divergences import TINY
from torchroles.factorization.elementary import exp, log
from torchroles.runtime import kernel

# What a row's steps are multiplied by, in turn, until its loss does not rise.
DAMPINGS = (1.0, 2.0**-1, 2.0**-3, 2.0**-6, 2.0**-10, 2.0**-15, 2.0**-21)
# Sums may be reordered into SIMD lanes, but infinities and NaN must keep their meaning.
REORDER = {"reassoc", "contract", "nsz"}


@kernel(fastmath=REORDER)
def row_loss(
    x: np.ndarray,
    n: int,
    w: np.ndarray,
    Ht: np.ndarray,
    y: np.ndarray,
    beta: float,
    offset: float,
    Q: np.ndarray,
    linear: np.ndarray,
) -> float:
    # Leaves the model of the row in y.
    total = 0.0
    for j in range(n):
        y[j] = 0
    for k in range(len(w)):
        share = w[k]
        if share > 0:
            for j in range(n):
                y[j] += share * Ht[k, j]
            total += share * linear[k]
            for h in range(len(w)):
                total += share * Q[k, h] * w[h] / 2
    if beta == 1:
        for j in range(n):
            a, b = np.float64(x[j]), np.float64(y[j])
            term = (a + offset) * log((a + offset) / (b + offset)) + (b - a)
            total += term if a >= 0 else 0.0
    elif beta == 0:
        for j in range(n):
            ratio = (x[j] + offset) / (y[j] + offset)
            term = ratio - 1 - log(ratio)
            total += term if x[j] >= 0 else 0.0
    elif beta == 2:
        for j in range(n):
            total += (np.float64(x[j]) - y[j]) ** 2 / 2 if x[j] >= 0 else 0.0
    else:
        for j in range(n):
            a, b = x[j] + offset, y[j] + offset
            power = exp((beta - 1) * log(b))
            term = a * (exp((beta - 1) * log(a)) - power) / (beta - 1) + power * (b - a)
            total += term * (1 / beta) if x[j] >= 0 else 0.0
    return total


@kernel(fastmath=REORDER)
def sweep_row(
    x: np.ndarray,
    n: int,
    w: np.ndarray,
    Ht: np.ndarray,
    y: np.ndarray,
    beta: float,
    offset: float,
    Q: np.ndarray,
    linear: np.ndarray,
    absent: np.ndarray,
    damping: float,
) -> None:
    # y is the model of the row before and after each step. absent[k] is the sum of Ht[k] over the
    # zeros that a sparse row leaves out.
    real = y.dtype.type
    zero, one, shift = real(0), real(1), real(offset)
    for k in range(len(w)):
        slope = curvature = seen = positive = zero
        if beta == 1 and offset == TINY:
            for j in range(n):
                v = Ht[k, j] if x[j] >= 0 else zero
                weighted = v / (y[j] + shift)
                slope += weighted * (y[j] - x[j]) if x[j] > 0 else v
                curvature += weighted * v if x[j] > 0 else zero
                positive += v if x[j] > 0 else zero
                seen += v
            if positive > 0:
                curvature *= real((seen + absent[k]) / positive)
        elif beta in (0, 2):
            for j in range(n):
                inverse = one / (y[j] + shift) if beta == 0 else one
                v = Ht[k, j]
                weighted = v * inverse if x[j] >= 0 else zero
                slope += weighted * ((y[j] - x[j]) * inverse)
                curvature += weighted * (v * inverse)
        else:
            for j in range(n):
                weighted = Ht[k, j] * real(exp((beta - 2) * log(y[j] + offset)))
                weighted = weighted if x[j] >= 0 else zero
                slope += weighted * (y[j] - x[j])
                curvature += weighted * Ht[k, j]
        gradient, bend = slope + linear[k], curvature + Q[k, k]
        for h in range(len(w)):
            gradient += Q[k, h] * w[h]
        moved = real(max(0.0, w[k] - damping * gradient / bend)) if bend > 0 else zero
        step, w[k] = moved - w[k], moved
        if step != 0:
            for j in range(n):
                value = y[j] + step * Ht[k, j]
                y[j] = value if value > 0 else zero


@kernel
def descend_rows(
    values: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    W: np.ndarray,
    Ht: np.ndarray,
    beta: float,
    offset: float,
    Q: np.ndarray,
    penalty: np.ndarray,
    attempts: int,
    losses: np.ndarray,
) -> None:
    # Row i is values[pointers[i]:pointers[i + 1]]. If it is short it is sparse, which is for KL
    # alone: there the zeros left out add a term that is linear in w. W[i] changes only for the
    # better, and losses[i] is its loss.
    rank, width = Ht.shape
    longest, sums = 0, np.zeros(rank)
    for i in range(len(W)):
        longest = max(longest, pointers[i + 1] - pointers[i])
    if len(columns) or longest < width:
        for k in range(rank):
            for j in range(width):
                sums[k] += Ht[k, j]
    gathered = np.empty((rank, longest), W.dtype)
    y, w = np.empty(longest, W.dtype), np.empty(rank, W.dtype)
    absent, linear = np.zeros(rank), np.zeros(rank)
    noise = 4 * np.finfo(W.dtype).eps
    for i in range(len(W)):
        x, n = values[pointers[i] :], pointers[i + 1] - pointers[i]
        for k in range(rank):
            absent[k] = 0.0
            if n < width:
                present = 0.0
                for j in range(n):
                    gathered[k, j] = Ht[k, columns[pointers[i] + j]]
                    present += gathered[k, j]
                absent[k] = max(0.0, sums[k] - present)
            linear[k] = penalty[k] + absent[k]
        basis = gathered if n < width else Ht
        for attempt in range(max(1, attempts)):
            for k in range(rank):
                w[k] = W[i, k]
            losses[i] = row_loss(x, n, w, basis, y, beta, offset, Q, linear)
            if not attempts:
                break
            sweep_row(x, n, w, basis, y, beta, offset, Q, linear, absent, DAMPINGS[attempt])
            loss = row_loss(x, n, w, basis, y, beta, offset, Q, linear)
            if loss <= losses[i]:
                losses[i] = loss
                for k in range(rank):
                    W[i, k] = w[k]
            if loss <= losses[i] * (1 + noise):
                break
