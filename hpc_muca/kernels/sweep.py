"""Heatbath and overrelaxation of links, in three SU(2) subgroups (Cabibbo and Marinari).

With P the sum of a link's six plaquettes, U → R U has the weight exp(β Re tr(R P) / 3). For R in
the subgroup of rows i and j this is exp(β k (R w)₀ / 3), where w is in SU(2) and

    k w = (P_ii + P_jj*, P_ij − P_ji*).

An SU(2) matrix is written as its first row. Overrelaxation takes R = w†w†, which keeps S. The
heatbath takes R = x w†, with x drawn by Kennedy and Pendleton's method. A draw that fails leaves
the link alone. That is exact, as the chance to fail depends only on k, which R cannot change.
"""

import numpy as np

from hpc_muca.kernels import random, su3
from hpc_muca.kernels.force import add_lower, add_upper, clear, close_loops, densities
from hpc_muca.kernels.links import fetch
from hpc_muca.kernels.simd import I64, Field, Real, Scalar, operation
from hpc_muca.kernels.su3 import MATRIX, ROW, Complex, multiply_add
from hpc_muca.kernels.target import kernel

SUBGROUPS = ((0, 1), (1, 2), (0, 2))
FETCHES_PER_LINK = 12  # a link's update prefetches three links per plane and one per subgroup
# The first matrix of `scratch` holds the staples and later U, the second holds P, and the third
# holds the random numbers.
SCRATCH_ELEMENTS = 3
_LINK, _LOOPS = range(2)
_NOISE = 4  # the random numbers per subgroup: three normal ones and a uniform one
_FIRST_NOISE = 2 * MATRIX // _NOISE  # where they start in `scratch`, in elements of that size

Su2 = tuple[Complex, Complex]


def _conjugate(z: Complex) -> Complex:
    return z[0], -z[1]


def _times_column(r: Su2, top: Complex, bottom: Complex) -> tuple[Complex, Complex]:
    """Return the SU(2) matrix `r` times the column (top, bottom)."""
    a, b = r
    lower_left = -b[0], b[1]  # −b*
    return (
        multiply_add(multiply_add(None, a, top), b, bottom),
        multiply_add(multiply_add(None, lower_left, top), _conjugate(a), bottom),
    )


def _times(r: Su2, s: Su2) -> Su2:
    """Return the product r s of two SU(2) matrices."""
    first, second = _times_column(r, s[0], (-s[1][0], s[1][1]))
    return first, (-second[0], second[1])


def _projection(scratch: Field, i: Scalar, j: Scalar) -> tuple[Su2, Real]:
    """Return k w† and k² for the subgroup of the rows i and j, from the P in `scratch`."""
    builder = scratch.builder
    ii, ij, ji, jj = (
        scratch.read(builder.add(builder.mul(row, I64(3)), builder.add(column, I64(9 * _LOOPS))), 2)
        for row in (i, j)
        for column in (i, j)
    )
    a, b = (ii[0] + jj[0], jj[1] - ii[1]), (ji[0] - ij[0], -(ij[1] + ji[1]))
    return (a, b), su3.square([*a, *b])


def _rotate(scratch: Field, i: Scalar, j: Scalar, r: Su2, scale: Real, valid: Real) -> None:
    """Multiply P and U by scale × r, in the lanes where `valid` is positive."""
    a0, a1, b0, b1 = (
        valid.where_positive(x * scale, x.filled(unit))
        for x, unit in zip((*r[0], *r[1]), (1.0, 0.0, 0.0, 0.0), strict=True)
    )
    for first_row in (3 * _LOOPS, 3 * _LINK):
        rows = [scratch.builder.add(row, I64(first_row)) for row in (i, j)]
        top, bottom = (scratch.read(row, ROW) for row in rows)
        columns = [
            _times_column(((a0, a1), (b0, b1)), (top[k], top[k + 1]), (bottom[k], bottom[k + 1]))
            for k in range(0, ROW, 2)
        ]
        for half, row in enumerate(rows):
            scratch.write(row, [x for column in columns for x in column[half]])


@operation
def _overrelax(scratch: Field, i: Scalar, j: Scalar) -> None:
    """Apply an overrelaxation step in the subgroup of the rows i and j, unless k vanishes."""
    projection, square = _projection(scratch, i, j)
    _rotate(
        scratch, i, j, _times(projection, projection), square.filled(1.0) / square, square - 1e-20
    )


@operation
def _heatbath(scratch: Field, i: Scalar, j: Scalar, noise: Scalar, beta: Scalar) -> None:
    """Apply a heatbath step in the subgroup of the rows i and j.

    With n a vector of three normal numbers of variance 3/βk, the proposal is x = (1 − n²/2, n √(1 −
    n²/4)), and that square root is the probability to accept it.
    """
    projection, square = _projection(scratch, i, j)
    *normal, uniform = scratch.read(noise, _NOISE)
    inverse = square.filled(1.0) / square.sqrt()
    variance = inverse * (square.filled(3.0) / beta)
    length2 = su3.square(normal) * variance
    acceptance2 = length2 * -0.25 + 1.0
    factor = (acceptance2 * variance).sqrt()
    x = (length2 * -0.5 + 1.0, normal[0] * factor), (normal[1] * factor, normal[2] * factor)
    _rotate(scratch, i, j, _times(x, projection), inverse, acceptance2 - uniform * uniform)


@operation
def _draw_noise(
    scratch: Field, lane_links: Field, link: Scalar, key: Scalar, update: Scalar
) -> None:
    """Store the random numbers of one link's three heatbath steps in `scratch`."""
    like = scratch.read(0, 1)[0]
    draws = random.link_bits(lane_links, scratch.lanes, link, key, update, random.HEATBATH_DRAWS)
    *words, last = (word for pair in draws for word in pair)
    normal = [
        x
        for word in words
        for x in random.normal_pair(*(random.coarse_uniform(h, like) for h in word.halves()))
    ]
    for n in range(len(SUBGROUPS)):  # the last 64 bits decide all three draws, 21 for each
        uniform = random.coarse_uniform(((last >> 21 * n) << 11) + 2**10, like)
        scratch.write(_FIRST_NOISE + n, [*normal[3 * n : 3 * n + 3], uniform])


@operation
def _begin_update(
    scratch: Field,
    links: Field,
    link: Scalar,
    sums: Field,
    spatial_site: Scalar,
    masks: Field,
    mask: Scalar,
) -> None:
    """Add the link's partial sums of S and Σ|A|² to `sums`, and copy U into `scratch`, beside P."""
    chosen = masks.read(mask, 1)[0]
    sums.accumulate(spatial_site, [x * chosen for x in densities(scratch.read(_LOOPS, MATRIX))])
    scratch.write(_LINK, links.read(link, MATRIX))


def _write_masked(
    links: Field, link: Scalar, matrix: su3.Reals, masks: Field, mask: Scalar
) -> None:
    """Set a link to `matrix`, in the lanes where the row `mask` of `masks` is 1."""
    chosen = masks.read(mask, 1)[0]
    pairs = zip(matrix, links.read(link, MATRIX), strict=True)
    links.write(link, [chosen.where_positive(new, old) for new, old in pairs])


@operation
def _store_link(links: Field, link: Scalar, scratch: Field, masks: Field, mask: Scalar) -> None:
    _write_masked(links, link, scratch.read(_LINK, MATRIX), masks, mask)


@operation
def _store_unitary_link(
    links: Field, link: Scalar, scratch: Field, masks: Field, mask: Scalar
) -> None:
    _write_masked(
        links,
        link,
        su3.with_third_row(su3.orthonormal_rows(scratch.read(_LINK, MATRIX))),
        masks,
        mask,
    )


@kernel
def update_links(
    links: np.ndarray,
    link_updates: np.ndarray,
    fetches: np.ndarray,
    masks: np.ndarray,
    directions: np.ndarray,
    subgroups: np.ndarray,
    spatial_sites: np.ndarray,
    site_links: np.ndarray,
    lane_links: np.ndarray,
    beta: float,
    key: int,
    update: int,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Update links in turn: by heatbath if β > 0, and else by overrelaxation.

    A row of `link_updates` holds the link, its row of `masks`, which is 1 in the lanes to update,
    and the three links of each upper and lower staple in turn. Each link adds its share of S and
    its |A|² to `sums`, just before it is changed. A link is skipped unless its entry of the four
    `directions` is true.
    """
    for n in range(len(link_updates)):
        link, mask = link_updates[n, 0], link_updates[n, 1]
        if not directions[link % 4]:
            for k in range(FETCHES_PER_LINK):
                fetch(links, fetches[n, k])
            continue
        clear(scratch)
        for plane in range(3):
            at, ahead = 2 + 6 * plane, 3 * plane
            fetch(links, fetches[n, ahead])
            add_upper(
                scratch,
                links,
                link_updates[n, at],
                link_updates[n, at + 1],
                link_updates[n, at + 2],
            )
            fetch(links, fetches[n, ahead + 1])
            add_lower(
                scratch,
                links,
                link_updates[n, at + 3],
                link_updates[n, at + 4],
                link_updates[n, at + 5],
            )
            fetch(links, fetches[n, ahead + 2])
        close_loops(scratch, links, link)
        _begin_update(scratch, links, link, sums, spatial_sites[link // 4], masks, mask)
        if beta > 0:
            _draw_noise(scratch, lane_links, site_links[link // 4] + link % 4, key, update)
            for k in range(3):
                fetch(links, fetches[n, 9 + k])
                _heatbath(scratch, subgroups[k, 0], subgroups[k, 1], _FIRST_NOISE + k, beta)
            _store_unitary_link(links, link, scratch, masks, mask)
        else:
            for k in range(3):
                fetch(links, fetches[n, 9 + k])
                _overrelax(scratch, subgroups[k, 0], subgroups[k, 1])
            _store_link(links, link, scratch, masks, mask)
