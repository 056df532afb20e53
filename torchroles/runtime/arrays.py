"""Tensor operations that NumPy does on the CPU, where no gradient is needed.

They start none of torch's threads, which spin for milliseconds after their work and hold up the
pool's. NumPy also asks for huge pages, which make a large array much faster to fill and to read at
random.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

_TYPES = {torch.float32: np.float32, torch.float64: np.float64}


def empty(shape: tuple[int, int], dtype: torch.dtype, device: torch.device) -> Tensor:
    """``torch.empty``."""
    if device.type == "cpu" and dtype in _TYPES:
        return torch.from_numpy(np.empty(shape, _TYPES[dtype]))
    return torch.empty(shape, dtype=dtype, device=device)


def copy_into(target: Tensor, values: Tensor) -> None:
    """``target.copy_(values)``."""
    if _plain(target) and _plain(values):
        np.copyto(target.numpy(), values.numpy(), casting="unsafe")
    else:
        target.copy_(values)


def concatenate(parts: Sequence[Tensor], dim: int) -> Tensor:
    """``torch.cat``, but a single part is not copied."""
    if len(parts) == 1:
        return parts[0]
    if all(map(_plain, parts)):
        return torch.from_numpy(np.concatenate([part.numpy() for part in parts], dim))
    return torch.cat(list(parts), dim)


def take(values: Tensor, index: np.ndarray, dim: int) -> Tensor:
    """``values.index_select(dim, index)``."""
    if _plain(values):
        return torch.from_numpy(values.numpy().take(index, dim))
    return values.index_select(dim, torch.from_numpy(index).to(values.device))


def _plain(tensor: Tensor) -> bool:
    return tensor.is_cpu and not tensor.requires_grad
