"""The clover charge with one of its two field strengths taken from a neighbouring site."""

from __future__ import annotations

from functools import reduce
from operator import add, mul

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.loops import CHARGE_FACTOR
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel


@operation
def _add_hop(
    sums: Field, links: Field, link: Scalar, near: Field, i: Scalar, far: Field, j: Scalar
) -> None:
    """tr F† U G U†, as the inner product of F U and U G."""
    for rows in su3.in_turn(links, 3):
        u = links.read(link, MATRIX)
        f, g = (su3.matrix_of(x.read(at, ALGEBRA)) for x, at in ((near, i), (far, j)))
        products = su3.product(su3.rows_of(f, rows), u), su3.product(su3.rows_of(u, rows), g)
        sums.accumulate(0, [reduce(add, map(mul, *products)) * CHARGE_FACTOR])


@kernel
def add_hops(
    links: np.ndarray,
    centres: np.ndarray,
    corner_slots: np.ndarray,
    steps: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum over all eight neighbours, from the fields of `gradient.field_strengths`."""
    for site in range(len(centres)):
        for mu in range(4):
            for k in range(3):
                here, there = 4 * site + k, corner_slots[centres[site] + steps[mu] + k]
                _add_hop(sums, links, 4 * site + mu, first, here, second, there)
                _add_hop(sums, links, 4 * site + mu, second, here, first, there)
