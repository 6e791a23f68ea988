"""The pair of sums that MILC and SciDAC files carry."""

from __future__ import annotations

import numpy as np


def turned_sums(words: np.ndarray, positions: np.ndarray) -> int:
    """The xor of 32-bit words, each turned left by its position mod 29; then the same mod 31."""
    words, positions = words.ravel().astype(np.uint64), positions.ravel().astype(np.uint64)
    a, b = (
        int(np.bitwise_xor.reduce(words << turn | words >> (32 - turn))) % 2**32
        for turn in (positions % 29, positions % 31)
    )
    return a << 32 | b
