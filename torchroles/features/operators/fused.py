"""The six commonest operators in one pass on the CPU, without gradients.

Each feature keeps two numbers for a group: the sums of x and of x^2, or the top two of x or of -x.
The torch modules are the reference that these kernels are tested against.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchroles.features.operators.base import LIMIT, Directory
from torchroles.features.operators.moments import NOISE, L2Distance, Mean, Sum, Variance
from torchroles.features.operators.order import Max, Min
from torchroles.runtime import kernel, parallel_ranges

_SUM, _MEAN, _VARIANCE, _L2, _MAX, _MIN = range(6)
CODES = {Sum: _SUM, Mean: _MEAN, Variance: _VARIANCE, L2Distance: _L2, Max: _MAX, Min: _MIN}


@kernel
def _summarize(
    values: np.ndarray,
    members: np.ndarray,
    ptr: np.ndarray,
    codes: np.ndarray,
    parents: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # All six statistics of every column are kept, as those loops vectorise; few are written.
    width = values.shape[1]
    sums, tops = np.empty((2, width)), np.empty((4, width), values.dtype)
    total, squares, high, next_high, low, next_low = (
        sums[0], sums[1], tops[0], tops[1], tops[2], tops[3]
    )  # fmt: skip
    for group in range(start, stop):
        for c in range(width):
            total[c] = squares[c] = 0
            high[c] = next_high[c] = -np.inf
            low[c] = next_low[c] = np.inf
        for slot in range(ptr[group], ptr[group + 1]):
            row = values[members[slot]]
            for c in range(width):
                wide = np.float64(row[c])
                total[c] += wide
                squares[c] += wide * wide
            for c in range(width):
                x, top, second = row[c], high[c], next_high[c]
                loser = x if x < top else top
                next_high[c] = loser if loser > second else second
                high[c] = x if x > top else top
            for c in range(width):
                x, top, second = row[c], low[c], next_low[c]
                loser = x if x > top else top
                next_low[c] = loser if loser < second else second
                low[c] = x if x < top else top
        for j in range(len(codes)):
            c = parents[j]
            if codes[j] < _MAX:
                out[group, 0, j], out[group, 1, j] = total[c], squares[c]
            elif codes[j] == _MAX:
                out[group, 0, j], out[group, 1, j] = high[c], next_high[c]
            else:
                out[group, 0, j], out[group, 1, j] = -low[c], -next_low[c]


@kernel
def _gather(
    own: np.ndarray,
    rows: np.ndarray,
    slots: np.ndarray,
    holds_own: np.ndarray,
    position: np.ndarray,
    ptr: np.ndarray,
    summary: np.ndarray,
    runs: np.ndarray,
    parents: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # A missing slot, and a node that was left out, read the last group, which is empty.
    empty = len(summary) - 1
    for i in range(start, stop):
        a = position[slots[0, rows[i]]]
        b = position[slots[1, rows[i]]] if len(slots) > 1 else -1
        a, b = (empty if a < 0 else a), (empty if b < 0 else b)
        in_a, in_b = holds_own[0] and a < empty, holds_own[-1] and b < empty
        times = np.float64(in_a) + np.float64(in_b)
        count = ptr[a + 1] - ptr[a] + ptr[b + 1] - ptr[b] - times
        result, mine = out[i], own[i]
        if count == 0:
            for j in range(np.uint64(len(result))):
                result[j] = 0
            continue
        a0, a1, b0, b1 = summary[a, 0], summary[a, 1], summary[b, 0], summary[b, 1]
        share = 1 / count
        for run in range(len(runs)):
            code = runs[run, 0]
            for j in range(np.uint64(runs[run, 1]), np.uint64(runs[run, 2])):
                x = np.float64(mine[parents[j]])
                if code >= _MAX:
                    sign = 1.0 if code == _MAX else -1.0
                    left = a1[j] if in_a & (sign * x >= a0[j]) else a0[j]
                    right = b1[j] if in_b & (sign * x >= b0[j]) else b0[j]
                    y = sign * (left if left > right else right)
                else:
                    y = a0[j] + b0[j] - times * x
                    squares = a1[j] + b1[j] - times * x * x
                    if code == _MEAN:
                        y *= share
                    elif code == _VARIANCE:
                        y = squares - y * y * share
                        y = y * share if y > NOISE * (squares + x * x) else 0.0
                    elif code == _L2:
                        squares += count * x * x
                        y = squares - 2 * x * y
                        y = np.sqrt(y) if y > NOISE * squares else 0.0
                y = y if y < LIMIT else LIMIT
                result[j] = y if y > -LIMIT else -LIMIT


class FusedOperators:
    """Several fused operators on one neighbourhood: ``(code, parent columns)`` for each."""

    def __init__(self, blocks: Sequence[tuple[int, Sequence[int]]]) -> None:
        codes, sizes = [code for code, _ in blocks], [len(parents) for _, parents in blocks]
        stops = np.cumsum(sizes)
        self._runs = np.stack([codes, stops - sizes, stops], axis=1)
        self._codes = np.repeat(codes, sizes)
        self._parents = np.concatenate([parents for _, parents in blocks]).astype(np.uint64)

    def summarize(self, values: Tensor, members: np.ndarray, ptr: np.ndarray) -> list[Tensor]:
        """Reduce the groups ``values[members[ptr[g]:ptr[g + 1]]]``."""
        out = np.empty((len(ptr) - 1, 2, len(self._codes)))
        arguments = (values.contiguous().numpy(), members, ptr, self._codes, self._parents, out)
        parallel_ranges(lambda a, b: _summarize(*arguments, a, b), len(out), work=ptr)
        return [torch.from_numpy(out)]

    def lookup(
        self, own: Tensor, summary: Sequence[Tensor], directory: Directory, rows: np.ndarray
    ) -> Tensor:
        """The features of ``rows``, whose values in the layer before are ``own``."""
        values, neighbors = own.contiguous().numpy(), directory.neighbors
        out = np.empty((len(rows), len(self._codes)), values.dtype)
        where = (rows, neighbors.slots, neighbors.own, directory.position, directory.ptr)
        arguments = (values, *where, summary[0].numpy(), self._runs, self._parents, out)
        parallel_ranges(lambda a, b: _gather(*arguments, a, b), len(rows))
        return torch.from_numpy(out)
