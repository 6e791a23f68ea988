"""Nothing but multiply-adds, to measure the most that a core can do."""

from __future__ import annotations

import numpy as np

from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.target import kernel

CHAINS, DEPTH = 12, 32  # enough independent chains to fill the pipelines, in 16 registers


@operation
def _multiply_add(values: Field, factor: Scalar) -> None:
    chains = list(values.read(0, CHAINS))
    scale = chains[0].filled(factor)
    for _ in range(DEPTH):
        chains = [x * scale + scale for x in chains]
    values.write(0, chains)


@kernel
def multiply_adds(values: np.ndarray, factor: float, repeats: int) -> None:
    """Do CHAINS × DEPTH × repeats vector multiply-adds on one element of CHAINS reals."""
    for _ in range(repeats):
        _multiply_add(values, factor)
