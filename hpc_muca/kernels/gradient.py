"""The clover charge's gradient G, for which δQ = Σ tr G†X under U ← exp(X) U, and its pull-back.

The field strengths are kept in two fields with four elements per site, so that they share the
tables of the links. `loops.PLANES` lists three pairs of dual planes. Element k of `first`
holds the first plane of the k-th pair, and element k of `second` holds its dual.
"""

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.force import clear
from hpc_muca.kernels.loops import CHARGE_FACTOR, CLOVER_ELEMENTS, add_clovers, walk
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

# The elements of `scratch`: the product of the links so far, and the sum of such products with a
# field strength inserted at one of their corners.
_PATH, _INSERTED = range(2)


@operation
def _store_pair(
    first: Field, second: Field, i: Scalar, sums: Field, clovers: Field, a: Scalar, b: Scalar
) -> None:
    """Move the dual clovers `a` and `b` into element `i` of two fields, and sum their charge."""
    field, dual = list(clovers.read(a, ALGEBRA)), list(clovers.read(b, ALGEBRA))
    sums.accumulate(0, [su3.inner(field, dual) * CHARGE_FACTOR])
    zeros = [field[0].filled(0.0)] * ALGEBRA
    for strengths, values, element in ((first, field, a), (second, dual, b)):
        strengths.write(i, values)
        clovers.write(element, zeros)


@kernel
def field_strengths(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    leaves: np.ndarray,
    fetches: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sums: np.ndarray,
    path: np.ndarray,
    clovers: np.ndarray,
) -> None:
    """Store the clover field strengths in `first` and `second`, and add their charge to `sums`.

    The other arguments are those of `loops.clover_sums`, but `leaves` has no rectangles.
    """
    for site in range(len(centres)):
        add_clovers(links, centres[site], element_at, leaves, fetches[site], path, clovers)
        for k in range(CLOVER_ELEMENTS // 4):
            _store_pair(first, second, 4 * site + k, sums, clovers, 4 * k, 4 * k + 2)


@operation
def _insert_at_start(scratch: Field, strengths: Field, i: Scalar) -> None:
    scratch.write(_INSERTED, su3.matrix_of(strengths.read(i, ALGEBRA)))


@operation
def _insert_at_end(scratch: Field, strengths: Field, i: Scalar) -> None:
    term = su3.product(scratch.read(_PATH, MATRIX), su3.matrix_of(strengths.read(i, ALGEBRA)))
    scratch.write(_INSERTED, su3.added(scratch.read(_INSERTED, MATRIX), term))


@operation
def _add_staple(total: Field, scratch: Field, sign: Scalar) -> None:
    pairs = zip(total.read(0, MATRIX), scratch.read(_INSERTED, MATRIX), strict=True)
    total.write(0, [a + b * sign for a, b in pairs])


@operation
def _store_gradient(gradient: Field, links: Field, link: Scalar, total: Field) -> None:
    loops = su3.algebra_part(su3.product(links.read(link, MATRIX), total.read(0, MATRIX)))
    gradient.write(link, [x * (CHARGE_FACTOR / 4) for x in loops])


@kernel
def charge_gradient(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    corner_element_at: np.ndarray,
    staples: np.ndarray,
    gradient: np.ndarray,
    scratch: np.ndarray,
    total: np.ndarray,
) -> None:
    """Store the gradient of the clover charge, from the fields of `field_strengths`.

    It sums a link's six plaquettes, with the dual field strength inserted at each corner in turn.
    `staples[μ, n]` has a row for each of the n-th plaquette's links, the first of which is U_μ:
    its offset in `element_at`, whether it is walked backward, the offset of its far end in
    `corner_element_at`, whether the dual is in `second`, and the plaquette's orientation.
    """
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(4):
            clear(total)
            for n in range(6):
                duals = second if staples[mu, n, 0, 3] else first
                _insert_at_start(scratch, duals, corner_element_at[x + staples[mu, n, 0, 2]])
                for k in range(1, 4):
                    link, backward = element_at[x + staples[mu, n, k, 0]], staples[mu, n, k, 1]
                    walk(scratch, _INSERTED, links, link, backward, False)
                    walk(scratch, _PATH, links, link, backward, k == 1)
                    _insert_at_end(scratch, duals, corner_element_at[x + staples[mu, n, k, 2]])
                _add_staple(total, scratch, float(staples[mu, n, 0, 4]))
            _store_gradient(gradient, links, 4 * site + mu, total)


@operation
def _transport(result: Field, gradient: Field, force: Field, link: Scalar, step: Scalar) -> None:
    # Horner's rule sums the series, with enough terms for the precision.
    g = value = list(gradient.read(link, ALGEBRA))
    a = su3.matrix_of([x * step for x in force.read(link, ALGEBRA)])
    for k in range(20 if g[0].is_double else 6, 1, -1):  # [A, X] = 2 alg(A X)
        half = su3.algebra_part(su3.product(a, su3.matrix_of(value)))
        value = [x + y * (2 / k) for x, y in zip(g, half, strict=True)]
    result.write(link, value)


@kernel
def transport(result: np.ndarray, gradient: np.ndarray, force: np.ndarray, step: float) -> None:
    """Set `result` to Σ (step · ad A)ᵏ G / (k + 1)!, where A is `force` and G is `gradient`.

    This is the transposed derivative of exp(−step · A), applied to G.
    """
    for link in range(len(force)):
        _transport(result, gradient, force, link, step)
