"""The vector width, aligned memory, and compilation with a cache that cannot go stale."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels.cache import KernelCache, cache_directory
from hpc_muca.kernels.cpu import vector_bits

CACHE_LINE = 64


VECTOR_BITS = vector_bits()
# A row of a product of matrices takes six registers. AVX-512 has 32 of them, and AVX2 only 16.
ROWS_AT_ONCE = 2 if VECTOR_BITS == 512 else 1


def lane_count(dtype: DTypeLike) -> int:
    """How many numbers of this type, and so how many lattice sites, one vector holds."""
    return VECTOR_BITS // (8 * np.dtype(dtype).itemsize)


def allocate(elements: int, reals: int, dtype: DTypeLike) -> np.ndarray:
    """A zeroed field of shape (elements, reals, lanes) that starts on a cache line."""
    shape = (elements, reals, lane_count(dtype))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


CACHE_DIRECTORY = cache_directory(VECTOR_BITS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, or a part of one. It cannot allocate, and is spared reference counting."""
    compiled = numba.njit(error_model="numpy", _nrt=False)(function)
    # The cache tells kernels apart by their source, which says nothing of a closure's values.
    if Path(function.__code__.co_filename).is_file() and not function.__closure__:
        compiled._cache = KernelCache(function, CACHE_DIRECTORY)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that is too short to pay for a call."""
    return numba.njit(inline="always")(function)
