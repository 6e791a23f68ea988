"""The clover charge with one of its two field strengths taken from a neighbouring site."""

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.loops import CHARGE_FACTOR
from hpc_muca.kernels.simd import Field, Real, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel


@operation
def _add_hop(
    sums: Field, links: Field, link: Scalar, near: Field, i: Scalar, far: Field, j: Scalar
) -> None:
    """Add the charge of tr F† U G U† to `sums`, where F is in `near` and G is in `far`.

    U G U† lies in the algebra, so two of its rows determine it.
    """
    moved: list[Real] = []
    for rows in su3.in_turn(links, 2):
        u, g = links.read(link, MATRIX), su3.matrix_of(far.read(j, ALGEBRA))
        moved += su3.product(su3.product(su3.rows_of(u, rows), g), u, adjoint_b=True)
    sums.accumulate(0, [su3.inner(near.read(i, ALGEBRA), su3.algebra_of(moved)) * CHARGE_FACTOR])


@kernel
def add_hops(
    links: np.ndarray,
    centres: np.ndarray,
    corner_element_at: np.ndarray,
    steps: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` the charge of each site's field strength with that of its eight neighbours.

    `first` and `second` come from `gradient.field_strengths`, and `corner_element_at` finds their
    elements.
    """
    for site in range(len(centres)):
        for mu in range(4):
            for k in range(3):
                here, there = 4 * site + k, corner_element_at[centres[site] + steps[mu] + k]
                _add_hop(sums, links, 4 * site + mu, first, here, second, there)
                _add_hop(sums, links, 4 * site + mu, second, here, first, there)
