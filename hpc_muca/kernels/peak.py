"""A kernel of nothing but multiply-adds, which measures the peak speed of a core."""

import numpy as np

from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.target import kernel

CHAINS = 12  # enough independent chains of operations to fill the pipelines, in 16 registers
DEPTH = 32  # the multiply-adds in each chain between a load and a store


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
