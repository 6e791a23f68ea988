"""The vector width, aligned memory, and compilation with a cache that cannot go stale."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels.cache import KernelCache, cache_directory
from hpc_muca.kernels.cpu import vector_bits

Function = TypeVar("Function", bound=Callable[..., Any])

CACHE_LINE = 64  # bytes
VECTOR_BITS = vector_bits()
# A row of a product of matrices takes six registers. AVX-512 has 32 of them, and AVX2 only 16.
ROWS_AT_ONCE = 2 if VECTOR_BITS == 512 else 1


def lane_count(dtype: DTypeLike) -> int:
    """Return how many numbers of this type, and so how many lattice sites, one vector holds."""
    return VECTOR_BITS // (8 * np.dtype(dtype).itemsize)


def allocate(elements: int, reals: int, dtype: DTypeLike) -> np.ndarray:
    """Return a field of zeros, of shape (elements, reals, lanes), that starts on a cache line."""
    shape = (elements, reals, lane_count(dtype))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


CACHE_DIRECTORY = cache_directory(VECTOR_BITS)


def kernel(function: Function) -> Function:
    """Compile a loop over sites, or a part of one, and cache the result.

    The function cannot allocate arrays, because it is compiled without reference counting.
    """
    compiled = numba.njit(error_model="numpy", _nrt=False)(function)
    # The cache tells kernels apart by their source, which says nothing of a closure's values.
    if Path(function.__code__.co_filename).is_file() and not function.__closure__:
        compiled._cache = KernelCache(function, CACHE_DIRECTORY)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a part of a kernel into each caller, because it is too short to pay for a call."""
    return cast(Function, numba.njit(inline="always")(function))
