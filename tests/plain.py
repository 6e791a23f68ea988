"""The lattice conventions in plain numpy, sharing nothing with the package.

A field is a complex array indexed by t, x, y, z, μ, row and column.
"""

import numpy as np
from scipy.linalg import expm


def dagger(m):
    return m.conj().swapaxes(-1, -2)


def trace(m):
    return np.einsum("...ii->...", m)


def alg(m):
    a = (m - dagger(m)) / 2
    return a - trace(a)[..., None, None] * np.eye(3) / 3


def exp_algebra(x):
    values, vectors = np.linalg.eigh(-1j * x)
    return (vectors * np.exp(1j * values)[..., None, :]) @ dagger(vectors)


def random_algebra(shape, seed, size=1.0):
    return alg(np.random.default_rng(seed).normal(0, size, (*shape, 3, 6)).view(complex))


def random_field(lattice, seed, size=0.3):
    return exp_algebra(random_algebra((*lattice, 4), seed, size))


def formula_field():
    """The field whose measurements by openQCD are in data/formula_field.json."""
    n = np.arange(4 * 4 * 6 * 8 * 4 * 18)
    numbers = (n * n % 10007) / 10007 - 0.5
    return expm(alg(numbers.view(complex).reshape(4, 4, 6, 8, 4, 3, 3)))


def loop(u, steps, where=...):
    """The product along a path from each site, or those of a mask. A step is (direction, ±1)."""
    result, at = np.eye(3), [x[where] for x in np.indices(u.shape[:4])]
    for mu, sign in steps:
        at[mu] -= sign < 0
        link = u[*(x % extent for x, extent in zip(at, u.shape, strict=False)), mu]
        result = result @ (link if sign > 0 else dagger(link))
        at[mu] += sign > 0
    return result


def plaquettes(u, mu, nu, sign=1, where=...):
    return loop(u, [(mu, 1), (nu, sign), (mu, -1), (nu, -sign)], where)


def action(u):
    planes = [(mu, nu) for mu in range(4) for nu in range(mu)]
    return sum((1 - trace(plaquettes(u, *plane)).real / 3).sum() for plane in planes)


def force(u):
    sums = [
        sum(plaquettes(u, mu, nu, sign) for nu in range(4) if nu != mu for sign in (1, -1))
        for mu in range(4)
    ]
    return alg(np.stack(sums, axis=4))


def clover(u, mu, nu, a, b):
    right, up, left, down = [(mu, 1)] * a, [(nu, 1)] * b, [(mu, -1)] * a, [(nu, -1)] * b
    leaves = (
        right + up + left + down,
        up + left + down + right,
        left + down + right + up,
        down + right + up + left,
    )
    return alg(sum(loop(u, leaf) for leaf in leaves)) / 4


def improved_charge(u):
    def f(*plane):
        rectangles = clover(u, *plane, 2, 1) + clover(u, *plane, 1, 2)
        return 5 / 3 * clover(u, *plane, 1, 1) - rectangles / 6

    density = f(0, 1) @ f(2, 3) + f(0, 2) @ f(3, 1) + f(0, 3) @ f(1, 2)
    return -trace(density).real.sum() / (4 * np.pi**2)


def covariant_laplacian(u, f):
    total = -8 * f
    for mu in range(4):
        link = u[:, :, :, :, mu]
        total += link @ np.roll(f, -1, mu) @ dagger(link) + np.roll(dagger(link) @ f @ link, 1, mu)
    return total


def smeared_charge(u, steps, corrected=False):
    for rho in steps:
        u = exp_algebra(-rho * force(u)) @ u
    pairs = ((0, 1), (2, 3)), ((0, 2), (3, 1)), ((0, 3), (1, 2))
    fields = [(clover(u, *a, 1, 1), clover(u, *b, 1, 1)) for a, b in pairs]
    charge, correction = (
        -trace(sum(f @ change(dual) for f, dual in fields)).real.sum() / (4 * np.pi**2)
        for change in (lambda x: x, lambda x: -covariant_laplacian(u, x) / 6)
    )
    return charge + corrected * 2 * max(1 - abs(charge), 0) ** 2 * correction


def polyakov_loop(u):
    return trace(loop(u, [(0, 1)] * len(u))).mean() / 3


def gauge_transformed(u, seed):
    g = exp_algebra(random_algebra(u.shape[:4], seed, 2.0))
    ahead = np.stack([np.roll(g, -1, mu) for mu in range(4)], axis=4)
    return g[..., None, :, :] @ u @ dagger(ahead)


def rolled_axes(u, shift):
    """The field with direction μ renamed μ + shift. Each step is odd, and so flips the charge."""
    order = np.roll(range(4), shift)
    return u.transpose(*order, 4, 5, 6)[..., order, :, :]


def write_openqcd(path, u):
    lattice = u.shape[:4]
    odd = np.indices(lattice).sum(axis=0) % 2 == 1
    behind = np.stack([np.roll(u[..., mu, :, :], 1, mu) for mu in range(4)], axis=4)
    mean_trace = 3 * (1 - action(u) / (6 * odd.size))
    parts = np.array(lattice, "<i4"), np.array(mean_trace), np.stack([u[odd], behind[odd]], axis=2)
    path.write_bytes(b"".join(part.tobytes() for part in parts))


def symanzik_action(u):
    def deficit(mu, nu):
        rectangles = loop(u, [(mu, 1), (mu, 1), (nu, 1), (mu, -1), (mu, -1), (nu, -1)])
        return (1 - trace(rectangles).real / 3).sum()

    planes = [(mu, nu) for mu in range(4) for nu in range(4) if mu != nu]
    return 5 / 3 * action(u) - sum(deficit(*plane) for plane in planes) / 12


def symanzik_force(u):
    """From each of the 18 rectangles that start with a link, walked link by link."""

    def rectangles(mu, nu, sign):
        on, back, out, home = (mu, 1), (mu, -1), (nu, sign), (nu, -sign)
        paths = (
            [on, out, out, back, home, home],
            [on, on, out, back, back, home],
            [on, out, back, back, home, on],
        )
        return sum(loop(u, path) for path in paths)

    sums = [
        sum(rectangles(mu, nu, sign) for nu in range(4) if nu != mu for sign in (1, -1))
        for mu in range(4)
    ]
    return 5 / 3 * force(u) - alg(np.stack(sums, axis=4)) / 12


def staggered_spectrum(u):
    """Of −D² on the even sites: the squared singular values of the hop from them to the odd."""
    lattice = u.shape[:4]
    count = np.prod(lattice)
    d = np.zeros((count, 3, count, 3), complex)
    for n, x in enumerate(np.ndindex(lattice)):
        for mu in range(4):
            ahead = np.add(x, np.eye(4, dtype=int)[mu])
            sign = (-1) ** (sum(x[:mu]) + ahead[0] // lattice[0])
            m = np.ravel_multi_index(ahead, lattice, mode="wrap")
            d[n, :, m] += sign * u[x][mu] / 2
            d[m, :, n] -= sign * dagger(u[x][mu]) / 2
    is_odd = np.indices(lattice).sum(axis=0).ravel() % 2 == 1
    hop = d[is_odd][:, :, ~is_odd].reshape(3 * count // 2, -1)
    return np.linalg.svd(hop, compute_uv=False)[::-1] ** 2
