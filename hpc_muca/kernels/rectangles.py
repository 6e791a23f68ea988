"""Actions of plaquettes and 2×1 rectangles, such as Symanzik's, and their force.

A rectangle is a plaquette in which two opposite sides are *long links*, L_μ(x) = U_μ(x) U_μ(x + μ).
With those stored, its staples cost no more than a plaquette's. A link lies in 18 rectangles. In six
it is a short side, in six the first half of a long side, and in six the second half. The last six
are the first-half rectangles of the link behind it, so they are computed there and handed on.

The tables are those that `kernels.force` describes. `long_at` finds the elements of the long links
as `element_at` finds those of the links.
"""

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.force import add_staple, clear, close_loops, loop_action
from hpc_muca.kernels.links import fetch
from hpc_muca.kernels.simd import Field, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX
from hpc_muca.kernels.target import kernel

FETCHES_PER_SITE = 24  # each of the four links prefetches two elements of a field in each plane


@operation
def _join(long_links: Field, link: Scalar, links: Field, ahead: Scalar) -> None:
    product = []
    for rows in su3.in_turn(links, 2):
        left = su3.rows_of(links.read(link, MATRIX), rows)
        product += su3.product(left, links.read(ahead, MATRIX))
    long_links.write(link, su3.with_third_row(product))


@kernel
def join_links(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    steps: np.ndarray,
    long_links: np.ndarray,
) -> None:
    """Set the long links from the links, whose ghosts must be up to date."""
    for site in range(len(centres)):
        for mu in range(4):
            _join(long_links, 4 * site + mu, links, element_at[centres[site] + steps[mu] + mu])


@operation
def _add_upper(total: Field, sides: Field, top: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    add_staple(total, sides, top, a, b, c, upper=True)


@operation
def _add_lower(total: Field, sides: Field, top: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    add_staple(total, sides, top, a, b, c, upper=False)


@operation
def _split_long_side(
    total: Field, links: Field, link: Scalar, ahead: Scalar, handed_on: Field, weight: Scalar
) -> None:
    """Turn the staples of a long link, in element 0 of `total`, into those of its first half.

    Their force on the second half, times `weight`, goes into `handed_on`.
    """
    staples = total.read(0, MATRIX)
    for rows in su3.in_turn(total, 3):
        left = su3.rows_of(links.read(ahead, MATRIX), rows)
        su3.write_rows(total, 1, rows, su3.product(left, staples))
    total.write(0, total.read(1, MATRIX))
    for rows in su3.in_turn(total, 3):
        left = su3.rows_of(total.read(0, MATRIX), rows)
        su3.write_rows(total, 1, rows, su3.product(left, links.read(link, MATRIX)))
    handed_on.write(link, [x * weight for x in su3.algebra_part(total.read(1, MATRIX))])


@operation
def _scale(total: Field, factor: Scalar) -> None:
    total.write(0, [x * factor for x in total.read(0, MATRIX)])


@operation
def _store_force(
    force: Field, link: Scalar, sums: Field, total: Field, weight: Scalar, ceiling: Scalar
) -> None:
    """Store the force of the loops in element 1 of `total`, and add their action to `sums`.

    Each plaquette and each rectangle is among the loops of four links.
    """
    loops = list(total.read(1, MATRIX))
    force.write(link, [x * weight for x in su3.algebra_part(loops)])
    sums.accumulate(0, [(su3.real_trace(loops) * (-1 / 3) + ceiling) * weight * 0.25])


@kernel
def improved_force(
    links: np.ndarray,
    long_links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    long_at: np.ndarray,
    steps: np.ndarray,
    fetches: np.ndarray,
    long_fetches: np.ndarray,
    c0: float,
    c1: float,
    force: np.ndarray,
    handed_on: np.ndarray,
    sums: np.ndarray,
    total: np.ndarray,
) -> None:
    """Set `force` to alg(c0 Σ plaquettes + c1 Σ rectangles), over the loops that start with a link.

    The rectangles in which the link is the second half of a long side are left out. Their force is
    in `handed_on`, at the link behind it. Each lane's part of the action is added to `sums`.
    """
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(4):
            link, ahead, far = 4 * site + mu, x + steps[mu], x + 2 * steps[mu]
            others = (mu + 1) % 4, (mu + 2) % 4, (mu + 3) % 4
            clear(total)
            for n, nu in enumerate(others):  # the staples of the long link
                up, down = x + steps[nu], x - steps[nu]
                fetch(links, fetches[site, 6 * mu + n])
                a, b, c = element_at[far + nu], long_at[up + mu], 4 * site + nu
                _add_upper(total, links, long_links, a, b, c)
                fetch(long_links, long_fetches[site, 6 * mu + n])
                a, b, c = (
                    element_at[far - steps[nu] + nu],
                    long_at[down + mu],
                    element_at[down + nu],
                )
                _add_lower(total, links, long_links, a, b, c)
            _split_long_side(total, links, link, element_at[ahead + mu], handed_on, c1)
            for n, nu in enumerate(others):  # the rectangles of which the link is a short side
                two = 2 * steps[nu]
                fetch(links, fetches[site, 6 * mu + 3 + n])
                a, b, c = long_at[ahead + nu], element_at[x + two + mu], 4 * site + nu
                _add_upper(total, long_links, links, a, b, c)
                fetch(long_links, long_fetches[site, 6 * mu + 3 + n])
                a, b, c = long_at[ahead - two + nu], element_at[x - two + mu], long_at[x - two + nu]
                _add_lower(total, long_links, links, a, b, c)
            _scale(total, c1 / c0)
            for nu in others:  # the plaquettes
                up, down = x + steps[nu], x - steps[nu]
                a, b, c = element_at[ahead + nu], element_at[up + mu], 4 * site + nu
                _add_upper(total, links, links, a, b, c)
                a, b = element_at[ahead - steps[nu] + nu], element_at[down + mu]
                _add_lower(total, links, links, a, b, element_at[down + nu])
            close_loops(total, links, link)
            _store_force(force, link, sums, total, c0, 6 + 12 * c1 / c0)


@operation
def _add_element(force: Field, link: Scalar, handed_on: Field, behind: Scalar) -> None:
    force.write(link, su3.added(force.read(link, ALGEBRA), handed_on.read(behind, ALGEBRA)))


@kernel
def add_handed_on(force: np.ndarray, handed_on: np.ndarray, behind: np.ndarray) -> None:
    """Complete the force. `behind` lists the element of `handed_on` that each link receives."""
    for link in range(len(behind)):
        _add_element(force, link, handed_on, behind[link])


@operation
def _add_rectangle(
    sums: Field, long_links: Field, links: Field, link: Scalar, a: Scalar, b: Scalar, c: Scalar
) -> None:
    sums.accumulate(0, [loop_action(long_links, links, link, a, b, c)])


@kernel
def rectangle_action(
    links: np.ndarray,
    long_links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    long_at: np.ndarray,
    steps: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each lane's sum of 1 − Re tr R / 3 over the rectangles R to the first row of `sums`."""
    for site in range(len(centres)):
        x = centres[site]
        for mu in range(4):
            for nu in range(4):
                if nu != mu:
                    side, top = long_at[x + steps[mu] + nu], element_at[x + 2 * steps[nu] + mu]
                    _add_rectangle(sums, long_links, links, 4 * site + mu, side, top, 4 * site + nu)
