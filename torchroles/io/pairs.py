"""The commonest large file, two integers on each line, read in one pass without making strings."""

import numpy as np

from torchroles.runtime import kernel


@kernel
def _parse(data: np.ndarray, delimiter: int, out: np.ndarray) -> int:
    # The number of rows, or -1 unless every id is up to 18 digits without a leading zero.
    row, side, value, digits = 0, 0, 0, 0
    for position in range(len(data) + 1):
        byte = data[np.uint64(position)] if position < len(data) else 10
        if 48 <= byte <= 57:
            value, digits = value * 10 + (byte - 48), digits + 1
        elif digits or side or byte != 10:
            if byte != (10 if side else delimiter) or not 0 < digits <= 18:
                return -1
            if digits > 1 and data[position - digits] == 48:
                return -1
            out[side, row] = value
            row, side, value, digits = row + side, 1 - side, 0, 0
    return row


def integer_pairs(data: bytes, start: int, delimiter: str) -> np.ndarray | None:
    """int64 (2, rows) of the lines from byte ``start`` on, or None if any is of another form."""
    body = np.frombuffer(data, np.uint8)[start:]
    # A line has four bytes or more, and pages that are never written cost nothing.
    out = np.empty((2, len(body) // 4 + 2), np.int64)
    rows = _parse(body, ord(delimiter), out)
    return out[:, :rows] if rows > 0 else None
