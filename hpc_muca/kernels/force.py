"""The staple force A = alg(sum of the six plaquettes that start with a link), and the action.

Links are found through a table: `slots[x + mu]` is the element that holds U_mu at the position x,
`x + steps[nu]` is the neighbour of x, and `centres` lists the positions of the sites themselves.
Site number n owns the elements 4n to 4n + 3.

Each link gathers its own staples, so one halo exchange serves a force and nothing is sent back.
A staple is in SU(3): two rows go through its products, and the third is their cross product.
"""

from __future__ import annotations

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

FETCHES_PER_SITE = 16


def _staple(links: Field, a: Scalar, b: Scalar, c: Scalar, upper: bool) -> su3.Reals:
    """a b† c† for an upper staple, and a† b† c for a lower one."""
    rows = su3.product(links.read(a, MATRIX), links.read(b, MATRIX), not upper, True, rows=2)
    return su3.completed(su3.product(rows, links.read(c, MATRIX), adjoint_b=upper, rows=2))


def _add(total: Field, matrix: su3.Reals) -> None:
    total.write(0, [x + y for x, y in zip(total.read(0, MATRIX), matrix, strict=True)])


@operation
def clear(total: Field) -> None:
    total.write(0, [x.filled(0.0) for x in total.read(0, MATRIX)])


@operation
def _fetch_first_half(links: Field, link: Scalar) -> None:
    links.prefetch(link, MATRIX, 0)


@operation
def _fetch_second_half(links: Field, link: Scalar) -> None:
    links.prefetch(link, MATRIX, 1)


@operation
def _fetch_algebra(field: Field, link: Scalar) -> None:
    field.prefetch(link, ALGEBRA)


@operation
def add_upper(total: Field, links: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    _add(total, _staple(links, a, b, c, upper=True))


@operation
def add_lower(total: Field, links: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    _add(total, _staple(links, a, b, c, upper=False))


@operation
def _close(force: Field, sums: Field, links: Field, link: Scalar, staples: Field) -> None:
    loops = su3.product(links.read(link, MATRIX), staples.read(0, MATRIX))
    force.write(link, su3.algebra_part(loops))
    sums.accumulate(0, su3.real_trace(loops) * (-1 / 12) + 1.5)


@operation
def _add_plaquette(
    sums: Field, links: Field, link: Scalar, a: Scalar, b: Scalar, c: Scalar
) -> None:
    loop = su3.product(links.read(link, MATRIX), _staple(links, a, b, c, upper=True))
    sums.accumulate(0, su3.real_trace(loop) * (-1 / 3) + 1.0)


@kernel
def staple_force(
    links: np.ndarray,
    centres: np.ndarray,
    slots: np.ndarray,
    steps: np.ndarray,
    fetches: np.ndarray,
    force: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Set `force` to A, and add each lane's share of S to `sums[0]`.

    Each site prefetches its row of `fetches`, in small portions so as not to stall on them.
    """
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(4):
            ahead = x + steps[mu]
            clear(scratch)
            _fetch_algebra(force, 4 * site + mu)
            for nu in range(4):
                if nu != mu:
                    _fetch_first_half(links, fetches[site, 4 * mu + nu])
                    up, down = x + steps[nu], x - steps[nu]
                    corner = ahead - steps[nu]
                    add_upper(scratch, links, slots[ahead + nu], slots[up + mu], 4 * site + nu)
                    _fetch_second_half(links, fetches[site, 4 * mu + nu])
                    add_lower(
                        scratch, links, slots[corner + nu], slots[down + mu], slots[down + nu]
                    )
            _fetch_first_half(links, fetches[site, 5 * mu])
            _close(force, sums, links, 4 * site + mu, scratch)
            _fetch_second_half(links, fetches[site, 5 * mu])


@kernel
def plaquette_action(
    links: np.ndarray, centres: np.ndarray, slots: np.ndarray, steps: np.ndarray, sums: np.ndarray
) -> None:
    """Add each lane's share of S to `sums[0]`, at a quarter of the cost of a force."""
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(3):
            for nu in range(mu + 1, 4):
                ahead, up = slots[x + steps[mu] + nu], slots[x + steps[nu] + mu]
                _add_plaquette(sums, links, 4 * site + mu, ahead, up, 4 * site + nu)
