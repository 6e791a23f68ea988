"""The processor's instruction sets. Unlike `target`, importing this fixes no vector width."""

import os

import numba
from llvmlite import binding

from hpc_muca.errors import InputError

WIDTH_VARIABLE = "HPC_MUCA_VECTOR_BITS"


def _features() -> set[str]:
    """Return the CPU's instruction sets, or none if numba was told to compile for another CPU."""
    if numba.config.CPU_NAME or numba.config.CPU_FEATURES is not None:
        return set()
    try:
        features = {name for name, present in binding.get_host_cpu_features().items() if present}
    except RuntimeError:  # LLVM cannot list the features of every CPU
        return set()
    return features if numba.config.ENABLE_AVX else {f for f in features if "avx" not in f}


FEATURES = _features()
KIND = binding.get_host_cpu_name(), tuple(sorted(FEATURES))  # equal where compiled code is shared


def vector_bits() -> int:
    """Return the vector width in bits: the one in the environment, or else the CPU's widest."""
    chosen = os.environ.get(WIDTH_VARIABLE)
    if not chosen:
        return 512 if "avx512f" in FEATURES else 256 if "avx" in FEATURES else 128
    if chosen not in ("128", "256", "512"):
        raise InputError(f"{WIDTH_VARIABLE} is {chosen!r}; set it to 128, 256 or 512.")
    return int(chosen)
