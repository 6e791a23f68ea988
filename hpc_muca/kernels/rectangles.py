"""The 2×1 loops of Symanzik's action: the sum of 1 − Re tr R / 3 over them, and its force."""

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.force import clear, close_loops
from hpc_muca.kernels.loops import walk_rows
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

PER_LINK = 18  # the number of rectangles that contain a given link
LINKS_EACH = 6  # the number of links in a rectangle


@operation
def _add_staple(total: Field, path: Field) -> None:
    total.write(0, su3.added(total.read(0, MATRIX), su3.with_third_row(path.read(0, MATRIX))))


@operation
def _update_force(
    force: Field, link: Scalar, keep: Scalar, weight: Scalar, sums: Field, total: Field
) -> None:
    loops = list(total.read(1, MATRIX))
    pairs = zip(force.read(link, ALGEBRA), su3.algebra_part(loops), strict=True)
    force.write(link, [a * keep + b * weight for a, b in pairs])
    sums.accumulate(0, [(su3.real_trace(loops) * (-1 / 3) + float(PER_LINK)) * (1 / LINKS_EACH)])


@kernel
def add_rectangles(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    staples: np.ndarray,
    force: np.ndarray,
    keep: float,
    weight: float,
    sums: np.ndarray,
    total: np.ndarray,
    path: np.ndarray,
) -> None:
    """Set force ← keep · force + weight · alg(sum of the rectangles that start with the link).

    Each lane's share of the rectangles' action is added to the first row of `sums`.
    `staples[μ, n]` has a row for each further link of the n-th rectangle: its offset in
    `element_at`, and whether it is walked backward.
    """
    for site in range(len(centres)):
        for mu in range(4):
            clear(total)
            for n in range(PER_LINK):
                for k in range(LINKS_EACH - 1):
                    link = element_at[centres[site] + staples[mu, n, k, 0]]
                    walk_rows(path, links, link, staples[mu, n, k, 1], k == 0)
                _add_staple(total, path)
            close_loops(total, links, 4 * site + mu)
            _update_force(force, 4 * site + mu, keep, weight, sums, total)
