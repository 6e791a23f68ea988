"""Functions of the staggered operator K, applied to a field by multi-shift conjugate gradients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig_banded

from hpc_muca.errors import SolverError
from hpc_muca.kernels import conjugate_gradients as cg
from hpc_muca.lattice.dirac import Dirac


class Spectrum(NamedTuple):
    """What a field b sees of K: b† f(K) b = Σ weights · f(nodes), for any smooth f."""

    nodes: np.ndarray
    weights: np.ndarray


class Solver:
    """Every solution begins at zero, so it is a fixed function of the links, as HMC needs."""

    def __init__(self, dirac: Dirac, most_shifts: int, most_iterations: int) -> None:
        self.dirac, self.iterations = dirac, 0  # of the last solution
        self.with_ghosts, self.image = dirac.new_fields(2, ghosts=True)  # free between solutions
        self._residual = dirac.new_fields(1)[0]
        self._others, self._solutions = (dirac.new_fields(most_shifts) for _ in range(2))
        self._history = np.zeros((most_iterations + 1, 2))
        self._history[0, cg.STEP] = 1
        self._state = np.zeros(1, cg.STATE)

    def solve(
        self, source: np.ndarray, shifts: Sequence[float] | np.ndarray, tolerance: float
    ) -> np.ndarray:
        """(K + σ)⁻¹ b for each of the rising shifts, to this relative residual. Collective.

        The solutions last until the next call. Links that are not numbers give none either.
        """
        dirac, count = self.dirac, len(shifts)
        self.with_ghosts[: dirac.count] = self._residual[:] = self._others[: count - 1] = source
        self._solutions[:count] = 0
        norm = dirac.dot(source, source)
        self._state[0] = norm, norm, norm * tolerance**2, count
        books = self._state, np.column_stack([shifts, np.ones((count, 2))]), self._history
        self.iterations = self._iterate(books)
        if self._state["active"][0]:
            reached = math.sqrt(self._state["residual"][0] / norm)
            raise SolverError(
                f"the quarks' solver has not converged in {self.iterations} iterations: its "
                f"residual is {reached:.2g}, and must reach {tolerance:g}. Raise "
                "solver.most_iterations and resume, or start a new run with a larger mass."
            )
        return self._solutions[:count]

    def _iterate(self, books: tuple[np.ndarray, ...]) -> int:
        dirac, layout, sums = self.dirac, self.dirac.layout, self.dirac.sums
        residual, p, image = self._residual, self.with_ghosts, self.image
        if not layout.domain.cut.any():
            vectors = residual, p, image, self._others, self._solutions
            return cg.iterate_alone(dirac.tables, books, vectors, sums, layout.active_lanes)
        for n in range(len(self._history) - 1):
            dirac.apply(p, image)
            cg.descend(*books, residual, p, image, sums, n, layout.total(sums)[0])
            norm = layout.total(sums)[0]
            if not cg.turn(*books, residual, p, self._others, self._solutions, n, norm):
                break
        return n + 1

    def lanczos_matrix(
        self, source: np.ndarray, shift: float, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """K in the basis that a solution builds. Collective.

        These are its diagonal and the entries beside it, of which the last leads out of the basis.
        """
        self.solve(source, [shift], tolerance)
        (steps, turns), (last_steps, last_turns) = (
            self._history[first:][: self.iterations].T for first in (1, 0)
        )
        return 1 / steps + last_turns / last_steps - shift, np.sqrt(turns) / steps

    def spectrum(self, source: np.ndarray, shift: float, tolerance: float) -> Spectrum:
        """By Gauss's quadrature. Collective.

        Its error is about tolerance², for a function that is singular no nearer than at −shift.
        """
        diagonal, beside = self.lanczos_matrix(source, shift, tolerance)
        # Older SciPy's eigh_tridiagonal fails on the repeated values that rounding leaves here.
        nodes, vectors = eig_banded([diagonal, beside], lower=True)
        return Spectrum(nodes.clip(0), self.dirac.dot(source, source) * vectors[0] ** 2)
