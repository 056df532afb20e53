"""``log`` and ``exp`` for kernels. The C library's are calls, which keep a loop out of SIMD."""

import math

import numpy as np

from torchroles.runtime import kernel

_LN2 = math.log(2)
_ONE = 1023 << 52
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / power for power in range(19, 0, -2))
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


@kernel(fastmath={"contract"}, forceinline=True)
def log(x: float) -> float:
    """The logarithm of a positive, normal ``x``, to a few units in the last place."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s, series = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    return np.int32(exponent) * _LN2 + s * series


@kernel(fastmath={"contract"}, forceinline=True)
def exp(x: float) -> float:
    """``e ** x``, to about 14 digits. It saturates near the ends of float64."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    exponent = np.rint(x * (1 / _LN2))
    rest, series = x - exponent * _LN2, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64(_ONE + (np.int64(np.int32(exponent)) << 52)).view(np.float64)
