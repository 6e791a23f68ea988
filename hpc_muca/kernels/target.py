"""The vector width, aligned memory, and compilation with a cache that cannot go stale."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from hpc_muca.kernels.cpu import KIND, vector_bits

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


def _cache_directory() -> Path | None:
    """A writable folder for these kernel sources on this CPU, if there is one.

    numba's own test for staleness looks only at the file that defines a function.
    """
    machine = KIND, numba.__version__
    digest = hashlib.sha256(repr(machine).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        root = Path(os.environ.get("HPC_MUCA_CACHE") or Path(home, "hpc_muca")).expanduser()
        directory = root / f"{digest.hexdigest()[:16]}-{VECTOR_BITS}"
        directory.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return directory if os.access(directory, os.W_OK) else None


CACHE_DIRECTORY = _cache_directory()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, or a part of one. It cannot allocate, and is spared reference counting."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_DIRECTORY)
    try:
        options = {"cache": CACHE_DIRECTORY is not None, "error_model": "numpy", "_nrt": False}
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that is too short to pay for a call."""
    return numba.njit(inline="always")(function)
