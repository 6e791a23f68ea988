"""The clover charge's gradient G, for which δQ = Σ tr G†X under U ← exp(X) U, and its pull-back.

The field strengths are kept in two fields with four elements per site, so that they share the
tables of the links. Element k of one has the k-th pair's first plane, and of the other its dual.
"""

from __future__ import annotations

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.force import clear
from hpc_muca.kernels.loops import CHARGE_FACTOR, CLOVER_ELEMENTS, add_clovers, walk
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

_PATH, _MARKED = range(2)  # the elements of `scratch`


@operation
def _keep_pair(
    first: Field, second: Field, i: Scalar, sums: Field, clovers: Field, a: Scalar, b: Scalar
) -> None:
    field, dual = list(clovers.read(a, ALGEBRA)), list(clovers.read(b, ALGEBRA))
    sums.accumulate(0, [su3.inner(field, dual) * CHARGE_FACTOR])
    zeros = [field[0].filled(0.0)] * ALGEBRA
    for strengths, values, place in ((first, field, a), (second, dual, b)):
        strengths.write(i, values)
        clovers.write(place, zeros)


@kernel
def field_strengths(
    links: np.ndarray,
    centres: np.ndarray,
    slots: np.ndarray,
    leaves: np.ndarray,
    fetches: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """As `loops.clover_sums`, for the squares alone. It keeps F, and sums only the charge."""
    for site in range(len(centres)):
        add_clovers(links, centres[site], slots, leaves, fetches[site], path, clovers)
        for k in range(CLOVER_ELEMENTS // 4):
            _keep_pair(first, second, 4 * site + k, sums, clovers, 4 * k, 4 * k + 2)


@operation
def _mark_start(scratch: Field, strengths: Field, i: Scalar) -> None:
    scratch.write(_MARKED, su3.matrix_of(strengths.read(i, ALGEBRA)))


@operation
def _mark(scratch: Field, strengths: Field, i: Scalar) -> None:
    more = su3.product(scratch.read(_PATH, MATRIX), su3.matrix_of(strengths.read(i, ALGEBRA)))
    scratch.write(
        _MARKED, [a + b for a, b in zip(scratch.read(_MARKED, MATRIX), more, strict=True)]
    )


@operation
def _collect(total: Field, scratch: Field, sign: Scalar) -> None:
    pairs = zip(total.read(0, MATRIX), scratch.read(_MARKED, MATRIX), strict=True)
    total.write(0, [a + b * sign for a, b in pairs])


@operation
def _close(gradient: Field, links: Field, link: Scalar, total: Field) -> None:
    loops = su3.algebra_part(su3.product(links.read(link, MATRIX), total.read(0, MATRIX)))
    gradient.write(link, [x * (CHARGE_FACTOR / 4) for x in loops])


@kernel
def charge_gradient(
    links: np.ndarray,
    centres: np.ndarray,
    slots: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    corner_slots: np.ndarray,
    staples: np.ndarray,
    gradient: np.ndarray,
    scratch: np.ndarray,
    total: np.ndarray,
) -> None:
    """Sum each link's six plaquettes, with the dual field strength put in at each corner in turn.

    `staples[μ, n]` has a row for each of the n-th plaquette's links, the first of which is U_μ:
    its offset in `slots`, whether it is walked backward, the offset of its far end in
    `corner_slots`, whether the dual is in `second`, and the plaquette's orientation.
    """
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(4):
            clear(total)
            for n in range(6):
                duals = second if staples[mu, n, 0, 3] else first
                _mark_start(scratch, duals, corner_slots[x + staples[mu, n, 0, 2]])
                for k in range(1, 4):
                    link, backward = slots[x + staples[mu, n, k, 0]], staples[mu, n, k, 1]
                    walk(scratch, _MARKED, links, link, backward, False)
                    walk(scratch, _PATH, links, link, backward, k == 1)
                    _mark(scratch, duals, corner_slots[x + staples[mu, n, k, 2]])
                _collect(total, scratch, float(staples[mu, n, 0, 4]))
            _close(gradient, links, 4 * site + mu, total)


@operation
def _transport(result: Field, gradient: Field, force: Field, link: Scalar, step: Scalar) -> None:
    g = value = list(gradient.read(link, ALGEBRA))
    a = su3.matrix_of([x * step for x in force.read(link, ALGEBRA)])
    for k in range(20 if g[0].is_double else 6, 1, -1):  # [A, X] = 2 alg(A X)
        half = su3.algebra_part(su3.product(a, su3.matrix_of(value)))
        value = [x + y * (2 / k) for x, y in zip(g, half, strict=True)]
    result.write(link, value)


@kernel
def transport(result: np.ndarray, gradient: np.ndarray, force: np.ndarray, step: float) -> None:
    """Σ (step · ad A)ᵏ G / (k + 1)!, the transposed derivative of exp(−step · A) applied to G."""
    for link in range(len(force)):
        _transport(result, gradient, force, link, step)
