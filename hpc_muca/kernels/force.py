"""The staple force A = alg(sum of the six plaquettes that start with a link), and the action.

Links are found through a table: `element_at[x + mu]` is the element that holds U_mu at the position
x, `x + steps[nu]` is the neighbour of x, and `centres` lists the positions of the sites themselves.
Site number n owns the elements 4n to 4n + 3. What a site adds to a sum goes into the row
`spatial_sites[n]` of `sums`, where all times add up. Each sum is thus also a map.

Each link gathers its own staples, so one halo exchange serves a force and nothing is sent back.
A staple is in SU(3): two rows go through its products, and the third is their cross product.
"""

import numpy as np

from hpc_muca.kernels import su3
from hpc_muca.kernels.links import move_link
from hpc_muca.kernels.simd import Field, Real, Scalar, operation
from hpc_muca.kernels.su3 import ALGEBRA, MATRIX, TWO_ROWS
from hpc_muca.kernels.target import kernel

FETCHES_PER_SITE = 16  # each of the four links prefetches one link per plane, and one more
FETCHES_PER_ACTION = 12  # the action prefetches two links for each plaquette of a site


def _staple(links: Field, a: Scalar, b: Scalar, c: Scalar, upper: bool, rows: range) -> su3.Reals:
    """Return some rows of a b† c† for an upper staple, or of a† b† c for a lower one."""
    left = su3.rows_of(links.read(a, MATRIX), rows, adjoint=not upper)
    left = su3.product(left, links.read(b, MATRIX), adjoint_b=True)
    return su3.product(left, links.read(c, MATRIX), adjoint_b=upper)


def _add_rows(total: Field, rows: range, values: su3.Reals) -> None:
    su3.write_rows(total, 0, rows, su3.added(su3.rows_of(total.read(0, MATRIX), rows), values))


def _add_staple(total: Field, links: Field, a: Scalar, b: Scalar, c: Scalar, upper: bool) -> None:
    """Add a staple, as `_staple` describes it, to element 0 of `total`."""
    staple: list[Real] = []
    for rows in su3.in_turn(total, 2):
        part = _staple(links, a, b, c, upper, rows)
        staple += part
        _add_rows(total, rows, part)
    _add_rows(total, range(2, 3), su3.with_third_row(staple)[TWO_ROWS:])
    total.fence()


@operation
def close_loops(total: Field, links: Field, link: Scalar) -> None:
    """Multiply a link by the sum of its staples, which is element 0 of `total`.

    The product is the sum of its closed loops, and goes into element 1.
    """
    for rows in su3.in_turn(total, 3):
        left = su3.rows_of(links.read(link, MATRIX), rows)
        su3.write_rows(total, 1, rows, su3.product(left, total.read(0, MATRIX)))


def densities(loops: su3.Reals) -> list[Real]:
    """Return a link's share of S, and its |A|², from the sum of its plaquettes."""
    force = su3.algebra_part(loops)
    return [su3.real_trace(loops) * (-1 / 12) + 1.5, su3.inner(force, force)]


@operation
def clear(total: Field) -> None:
    """Set the matrix in element 0 to zero."""
    total.write(0, [x.filled(0.0) for x in total.read(0, MATRIX)])


@operation
def _fetch_earlier_cache_lines(links: Field, link: Scalar) -> None:
    links.prefetch(link, MATRIX, 0)


@operation
def _fetch_later_cache_lines(links: Field, link: Scalar) -> None:
    links.prefetch(link, MATRIX, 1)


@operation
def _fetch_algebra(field: Field, link: Scalar) -> None:
    field.prefetch(link, ALGEBRA)


@operation
def add_upper(total: Field, links: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    """Add the staple a b† c† to element 0 of `total`, where a, b and c are elements of `links`."""
    _add_staple(total, links, a, b, c, upper=True)


@operation
def add_lower(total: Field, links: Field, a: Scalar, b: Scalar, c: Scalar) -> None:
    """Add the staple a† b† c to element 0 of `total`, where a, b and c are elements of `links`."""
    _add_staple(total, links, a, b, c, upper=False)


@operation
def _store_force(
    force: Field, link: Scalar, sums: Field, spatial_site: Scalar, scratch: Field
) -> None:
    """Store a link's force from the plaquettes in `scratch`, and add its densities to `sums`."""
    loops = list(scratch.read(1, MATRIX))
    force.write(link, su3.algebra_part(loops))
    sums.accumulate(spatial_site, densities(loops))


@operation
def _add_plaquette(
    sums: Field, links: Field, link: Scalar, a: Scalar, b: Scalar, c: Scalar
) -> None:
    """Add 1 − Re tr / 3 of the loop that a link makes with the upper staple a b† c†."""
    staple = [x for rows in su3.in_turn(links, 2) for x in _staple(links, a, b, c, True, rows)]
    loop = su3.product(links.read(link, MATRIX), su3.with_third_row(staple))
    sums.accumulate(0, [su3.real_trace(loop) * (-1 / 3) + 1.0])


@kernel
def staple_force(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    steps: np.ndarray,
    fetches: np.ndarray,
    spatial_sites: np.ndarray,
    force: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    smeared: np.ndarray | None,
    rho: float,
) -> None:
    """Set `force` to A, and add each lane's partial sums of S and of Σ|A|² to `sums`.

    If there is a field `smeared`, that is set to exp(−ρA) U in the same pass over memory, and
    `force` serves only as scratch space. Each site prefetches its row of `fetches`, in small
    portions so as not to stall on them.
    """
    for site in range(len(centres)):
        x = centres[site]
        first = 4 * site if smeared is None else 0  # smearing needs only this site's force
        for mu in range(4):
            ahead = x + steps[mu]
            clear(scratch)
            if smeared is None:
                _fetch_algebra(force, 4 * site + mu)
            else:
                _fetch_earlier_cache_lines(smeared, 4 * site + mu)
            for nu in range(4):
                if nu != mu:
                    _fetch_earlier_cache_lines(links, fetches[site, 4 * mu + nu])
                    up, down = x + steps[nu], x - steps[nu]
                    corner = ahead - steps[nu]
                    add_upper(
                        scratch, links, element_at[ahead + nu], element_at[up + mu], 4 * site + nu
                    )
                    _fetch_later_cache_lines(links, fetches[site, 4 * mu + nu])
                    add_lower(
                        scratch,
                        links,
                        element_at[corner + nu],
                        element_at[down + mu],
                        element_at[down + nu],
                    )
            _fetch_earlier_cache_lines(links, fetches[site, 5 * mu])
            close_loops(scratch, links, 4 * site + mu)
            if smeared is not None:
                _fetch_later_cache_lines(smeared, 4 * site + mu)
            _store_force(force, first + mu, sums, spatial_sites[site], scratch)
            _fetch_later_cache_lines(links, fetches[site, 5 * mu])
        if smeared is not None:
            for mu in range(4):
                move_link(smeared, links, 4 * site + mu, force, mu, -rho)


@kernel
def plaquette_action(
    links: np.ndarray,
    centres: np.ndarray,
    element_at: np.ndarray,
    steps: np.ndarray,
    fetches: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each lane's share of S to the first row of `sums`, at a quarter of a force's cost.

    Each site prefetches the `FETCHES_PER_ACTION` links in its row of `fetches`.
    """
    for site in range(len(centres)):
        x = centres[site]
        fetched = 0
        for mu in range(3):
            for nu in range(mu + 1, 4):
                _fetch_earlier_cache_lines(links, fetches[site, fetched])
                _fetch_later_cache_lines(links, fetches[site, fetched])
                _fetch_earlier_cache_lines(links, fetches[site, fetched + 1])
                _fetch_later_cache_lines(links, fetches[site, fetched + 1])
                fetched += 2
                ahead, up = element_at[x + steps[mu] + nu], element_at[x + steps[nu] + mu]
                _add_plaquette(sums, links, 4 * site + mu, ahead, up, 4 * site + nu)
