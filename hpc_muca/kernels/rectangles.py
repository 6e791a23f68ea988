"""Actions of plaquettes and 2×1 rectangles, such as Symanzik's, and their force, plane by plane.

A rectangle is the product of two neighbouring plaquettes, in which their common link cancels. So
the first pass over a plane stores each plaquette, and the second multiplies it by its neighbours.
That takes 15 products for a plaquette and its two rectangles, whose force on 16 links it gives.

        x + ν ──c──► x + μ + ν
          ▲             ▲              The plaquette at x is P = a b c† d†.
          d             b              A plaquette is stored twice: as it begins at the corner
          │             │              x + μ, and as it begins at the corner x + ν.
          x ────a───► x + μ

The plaquettes below P and to its left then begin at x, and those above it and to its right begin at
x + μ + ν. Each plaquette adds the force of its four rectangles to its own four links. On the common
link of two plaquettes, their two terms cancel.

A row of the table `sites` belongs to one plaquette. Its columns name these elements:

    A, B, C, D                  the four links, and the force on each
    AFTER_A, BEFORE_D           the two stored forms of the plaquette itself
    BELOW, LEFT, RIGHT, ABOVE   the stored form that is needed of each neighbour
    SPATIAL_SITE                the row of `sums` that receives the action
    NEXT_B, NEXT_C              two links of a much later plaquette, which are prefetched
"""

from collections.abc import Sequence

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.simd import Field, Real, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX, Reals
from hpc_muca.kernels.target import kernel

_COLUMNS = 13
A, B, C, D, AFTER_A, BEFORE_D, BELOW, LEFT, RIGHT, ABOVE, SPATIAL_SITE = range(11)
NEXT_B, NEXT_C = range(11, _COLUMNS)
SCRATCH_ELEMENTS = 4  # the matrices, and also the elements of the algebra, that a plaquette needs
AHEAD = 2  # a plaquette prefetches for the one that comes so many rows later in `sites`


def _element(field: Field, sites: Field, row: Scalar, column: int) -> Sequence[Real]:
    """Return the matrix that one entry of `sites` names."""
    return field.read(sites.entry(row, _COLUMNS, column), MATRIX)


def _fetch(field: Field, sites: Field, row: Scalar, column: int, reals: int = MATRIX) -> None:
    """Prefetch the element that a later row of `sites` names in this column."""
    field.prefetch(sites.entry(row, _COLUMNS, AHEAD * _COLUMNS + column), reals)


def _product(
    field: Field, rows: int, a: Reals, b: Reals, adjoint_a: bool = False, adjoint_b: bool = False
) -> list[Real]:
    """Return the first rows of a product, computed in turns that fit into the registers."""
    turns = su3.in_turn(field, rows)
    return [x for some in turns for x in su3.product(su3.rows_of(a, some, adjoint_a), b, adjoint_b)]


def _multiply(target: Field, i: Scalar, a: Reals, b: Reals, **adjoints: bool) -> Sequence[Real]:
    """Store the product of two SU(3) matrices in element `i`, and return that element."""
    target.write(i, su3.with_third_row(_product(target, 2, a, b, **adjoints)))
    target.fence()
    return target.read(i, MATRIX)


@operation
def _store_plaquette(
    links: Field, sites: Field, row: Scalar, plaquettes: Field, scratch: Field
) -> None:
    a, b, c, d = (_element(links, sites, row, column) for column in (A, B, C, D))
    _fetch(links, sites, row, B)
    outward = _multiply(scratch, 0, b, c, adjoint_b=True)
    _fetch(links, sites, row, C)
    back = _multiply(scratch, 1, d, a, adjoint_a=True)
    _fetch(plaquettes, sites, row, AFTER_A)
    _multiply(plaquettes, sites.entry(row, _COLUMNS, AFTER_A), outward, back)
    _fetch(plaquettes, sites, row, BEFORE_D)
    _multiply(plaquettes, sites.entry(row, _COLUMNS, BEFORE_D), back, outward)


@kernel
def store_plaquettes(
    links: np.ndarray, sites: np.ndarray, plaquettes: np.ndarray, scratch: np.ndarray
) -> None:
    """Store both forms of each plaquette of a plane. The last `AHEAD` rows of `sites` are spare."""
    for row in range(len(sites) - AHEAD):
        _store_plaquette(links, sites, row, plaquettes, scratch)


def _add_force(force: Field, sites: Field, row: Scalar, column: int, values: Reals) -> None:
    link = sites.entry(row, _COLUMNS, column)
    force.write(link, su3.added(force.read(link, ALGEBRA), values))
    force.fence()


@operation
def _add_loops(
    links: Field,
    plaquettes: Field,
    sites: Field,
    row: Scalar,
    c0: Scalar,
    c1: Scalar,
    force: Field,
    sums: Field,
    scratch: Field,
    terms: Field,
) -> None:
    a, b, c, d = (_element(links, sites, row, column) for column in (A, B, C, D))
    below, left, right, above = (
        _element(plaquettes, sites, row, column) for column in (BELOW, LEFT, RIGHT, ABOVE)
    )

    def keep(i: int, earlier: Reals, loop: Reals) -> Sequence[Real]:
        """Store a force, with that of one more rectangle, in element `i` of `terms`."""
        pairs = zip(earlier, su3.algebra_part(loop), strict=True)
        terms.write(i, [x + y * c1 for x, y in pairs])
        terms.fence()
        return terms.read(i, ALGEBRA)

    # The plaquette and its two far rectangles give the same force at x for all four links.
    links.prefetch(sites.entry(row, _COLUMNS, NEXT_B), MATRIX, 0)
    by_a = _multiply(scratch, 0, a, b)
    by_d = _multiply(scratch, 1, d, c)
    links.prefetch(sites.entry(row, _COLUMNS, NEXT_B), MATRIX, 1)
    plaquette = _multiply(scratch, 2, by_a, by_d, adjoint_b=True)
    scratch.write(3, su3.added(right, above))
    scratch.fence()
    links.prefetch(sites.entry(row, _COLUMNS, NEXT_C), MATRIX, 0)
    scratch.write(0, _product(scratch, 3, by_a, scratch.read(3, MATRIX)))
    scratch.fence()
    far = _product(scratch, 3, scratch.read(0, MATRIX), by_d, adjoint_b=True)
    shared = keep(0, [x * c0 for x in su3.algebra_part(plaquette)], far)

    # For each near rectangle, the order of its two plaquettes depends on the link.
    links.prefetch(sites.entry(row, _COLUMNS, NEXT_C), MATRIX, 1)
    lower = _product(scratch, 3, below, plaquette)
    action = (su3.real_trace(lower) * (-1 / 3) + 1.0) * c1
    with_lower = keep(1, shared, lower)
    leftward = _product(scratch, 3, plaquette, left)
    action += (su3.real_trace(leftward) * (-1 / 3) + 1.0) * c1
    action += (su3.real_trace(plaquette) * (-1 / 3) + 1.0) * c0
    sums.accumulate(sites.entry(row, _COLUMNS, SPATIAL_SITE), [action])
    with_left = keep(2, shared, leftward)
    on_a = [x + y - z for x, y, z in zip(with_lower, with_left, shared, strict=True)]
    _add_force(force, sites, row, A, on_a)
    _add_force(force, sites, row, D, [-x for x in on_a])
    _fetch(force, sites, row, B, ALGEBRA)
    on_b = keep(3, with_left, _product(scratch, 3, plaquette, below))
    _add_force(force, sites, row, B, su3.carried_along(a, on_b, terms))
    _fetch(force, sites, row, C, ALGEBRA)
    against_c = keep(3, with_lower, _product(scratch, 3, left, plaquette))
    _add_force(force, sites, row, C, [-x for x in su3.carried_along(d, against_c, terms)])


@kernel
def add_plane(
    links: np.ndarray,
    plaquettes: np.ndarray,
    sites: np.ndarray,
    c0: float,
    c1: float,
    force: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Add alg(c0 Σ plaquettes + c1 Σ rectangles) to `force`, over a link's loops in one plane.

    The force on another cell's links lands in the ghosts. Each lane's part of the action, which is
    the same sum of 1 − Re tr / 3, is added to `sums`.
    """
    for row in range(len(sites) - AHEAD):
        _add_loops(links, plaquettes, sites, row, c0, c1, force, sums, scratch, terms)
