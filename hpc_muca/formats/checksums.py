"""The pair of 32-bit checksums that MILC and SciDAC files carry."""

import numpy as np


def rotated_xor_sums(words: np.ndarray, positions: np.ndarray) -> int:
    """Return the two checksums of 32-bit words that lie at the given positions in a file.

    The upper 32 bits are the xor of all words, each rotated left by its position mod 29. The lower
    32 bits are formed in the same way with the position mod 31.
    """
    words, positions = words.ravel().astype(np.uint64), positions.ravel().astype(np.uint64)
    sum29, sum31 = (
        int(np.bitwise_xor.reduce(words << shift | words >> (32 - shift))) % 2**32
        for shift in (positions % 29, positions % 31)
    )
    return sum29 << 32 | sum31
