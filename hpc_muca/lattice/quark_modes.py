"""The lowest eigenvalues of the staggered operator, and the pion. Both are in double precision."""

from __future__ import annotations

import math
from itertools import takewhile

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from hpc_muca.dynamics.rational import LARGEST_EIGENVALUE
from hpc_muca.dynamics.stream import Stream
from hpc_muca.errors import SolverError
from hpc_muca.lattice.solver import Solver

_GAIN, _LONGEST_FILTER = 5.0, 400  # the logarithm of what a filter does for the lowest mode
_MOST_ROUNDS = 300
_CANDIDATES, _LANCZOS_ERROR = 8, 1e-3  # per value wanted; and relative
_SAME, _LEAST_SHARE = 1e-11, 1e-8  # a true mode's share of Gaussian noise is about 1


class _Block:
    """Some fields, as plain complex vectors over the lanes in use."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._dirac = solver, solver.dirac
        self._lanes = solver.dirac.layout.active_lanes

    def image(self, field: np.ndarray) -> np.ndarray:
        solver, count = self._solver, self._dirac.count
        solver.with_ghosts[:count] = field
        self._dirac.apply(solver.with_ghosts, solver.image)
        return solver.image[:count]

    def _overlaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        left, right = (_as_complex(x[..., : self._lanes]).reshape(len(x), -1) for x in (a, b))
        return self._dirac.layout.domain.total(left.conj() @ right.T)

    def rotate(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To the best eigenvectors in their span. Returns the values and the squared residuals."""
        images = np.empty_like(fields)
        for field, image in zip(fields, images, strict=True):
            image[:] = self.image(field)
        found = eigh(self._overlaps(fields, images), self._overlaps(fields, fields))
        values, rotation = map(self._dirac.layout.domain.from_first, found)
        for some in (fields, images):
            rotated = np.tensordot(rotation.T, _as_complex(some), 1)
            some[:, :, 0::2], some[:, :, 1::2] = rotated.real, rotated.imag
        images -= fields * values[:, None, None, None]
        return values, np.array([self._dirac.dot(x, x) for x in images])

    def filter(self, field: np.ndarray, lowest: float, cut: float) -> None:
        """Apply a Chebyshev polynomial that stays small from `cut` to the top of the spectrum."""
        middle, half = (LARGEST_EIGENVALUE + cut) / 2, (LARGEST_EIGENVALUE - cut) / 2
        rate = math.acosh(max((middle - lowest) / half, 1))
        before, now = field, (self.image(field) - middle * field) / half
        for _ in range(math.ceil(_GAIN / max(rate, _GAIN / _LONGEST_FILTER))):
            before, now = now, (self.image(now) - middle * now) * (2 / half) - before
        field[:] = now


def _as_complex(fields: np.ndarray) -> np.ndarray:
    return fields[:, :, 0::2] + 1j * fields[:, :, 1::2]


def lowest_eigenvalues(solver: Solver, count: int, tolerance: float) -> np.ndarray:
    """Of K, each to this relative error. Collective.

    A block of vectors is filtered again and again, which also finds degenerate values. Its start is
    always the same, so the result is a function of the links alone.
    """
    dirac, block = solver.dirac, _Block(solver)
    fields = dirac.new_fields(2 * count + 2)
    for number, field in enumerate(fields):
        dirac.draw(field, Stream(0), 0, number)
    for _ in range(_MOST_ROUNDS):
        values, residuals = block.rotate(fields)
        # A value errs by its squared residual, over its distance from those that the block lacks.
        gaps = np.maximum(values[-1] - values, np.sqrt(residuals))
        if (residuals <= tolerance * gaps * np.maximum(values, tolerance))[:count].all():
            return values[:count]
        cut = max(values[-1], 1.1 * values[count - 1])
        for field in fields:
            block.filter(field, values[0], cut)
    raise SolverError(
        f"the lowest eigenvalues of the quarks have not converged in {_MOST_ROUNDS} rounds. "
        "Use more stout steps."
    )


def _resolved(diagonal: np.ndarray, beside: np.ndarray, count: int, norm: float) -> list[float]:
    """The lowest eigenvalues of a Lanczos matrix, as far as they are known to be those of K.

    Rounding adds false values, which the source does not hold, and which become copies of others.
    """
    lowest = 0, min(_CANDIDATES * count, len(diagonal)) - 1
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=lowest)
    starts = np.flatnonzero(np.diff(values, prepend=-1) > _SAME)
    is_held = norm * np.add.reduceat(vectors[0] ** 2, starts) > _LEAST_SHARE
    errors = np.minimum.reduceat(abs(beside[-1] * vectors[-1]), starts)
    pairs = zip(values[starts][is_held].tolist(), errors[is_held], strict=True)
    return [value for value, _ in takewhile(lambda x: x[1] <= _LANCZOS_ERROR * x[0] + _SAME, pairs)]


def lowest_distinct(solver: Solver, source: np.ndarray, count: int) -> list[float]:
    """As `lowest_eigenvalues`, to 0.1% at worst, from a field of noise. Collective.

    It is several times as fast, but counts equal values once. A thermal field has none.
    """
    norm, domain = solver.dirac.dot(source, source), solver.dirac.layout.domain
    for tolerance in (1e-7, 1e-14, 1e-28, 1e-56):
        matrix = solver.lanczos_matrix(source, _SAME, tolerance)
        if not np.isfinite(matrix).all():
            break
        if len(found := domain.from_first(_resolved(*matrix, count, norm))) >= count:
            return found[:count]
    return lowest_eigenvalues(solver, count, _LANCZOS_ERROR).tolist()


def pion(solver: Solver, mass: float, tolerance: float) -> np.ndarray:
    """Σ |M⁻¹(x, 0)|² over the colours and each time slice, where M⁻¹ = (m − D)/(m² + K)."""
    dirac, layout = solver.dirac, solver.dirac.layout
    source, correlator = dirac.new_fields(1)[0], np.zeros(layout.domain.lattice[0])
    for colour in range(3):
        source[:] = 0
        source[:, 2 * colour] = ~dirac.coordinates().any(axis=-1)
        solution = solver.solve(source, [mass**2], tolerance)[0]
        solver.with_ghosts[: dirac.count] = solution
        for odd, field in enumerate((mass * solution, dirac.on_odd_sites(solver.with_ghosts))):
            times, squares = dirac.coordinates(bool(odd))[..., 0], (field**2).sum(axis=1)
            used = np.s_[:, : layout.active_lanes]
            correlator += np.bincount(times[used].ravel(), squares[used].ravel(), len(correlator))
    return layout.domain.total(correlator)
