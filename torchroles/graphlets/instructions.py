"""Processor instructions that Numba does not expose, for use inside kernels."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    """The number of set bits of a 64-bit word."""
    return types.int64(word), lambda _, builder, __, values: builder.ctpop(values[0])
