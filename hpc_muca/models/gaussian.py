"""The Gaussian model of the paper's appendix: S = Σ x²/2, so ln Z = −(N/2) ln β exactly.

The second sector has more variables, so that Z1/Z0 falls as a power of β like χa⁴. It can also be
confined to |x₁| < c, which makes it leak as a topological sector does, and adds
ln erf(c √(β/2)) to ln Z.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpc_muca.dynamics.hmc import Force, Weight
from hpc_muca.dynamics.stream import MOMENTA, Stream
from hpc_muca.sampling.system import Verdict

OBSERVABLES = ("first_square",)


class GaussianPhaseSpace:
    """H = Σ p²/2 + W(S)."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = state
        self._x, self._p = state.copy(), np.zeros_like(state)

    def begin(self, stream: Stream, update: int) -> None:
        self._x[:] = self._state
        stream.generator(update, MOMENTA).standard_normal(out=self._p)

    def forces(self, weight: Weight) -> list[Force]:
        def force(step: float) -> None:
            self._p -= step * weight.slope(self.action()) * self._x

        return [force]

    def move(self, step: float) -> None:
        self._x += step * self._p

    def kinetic_energy(self) -> float:
        return float(self._p.dot(self._p)) / 2

    def action(self) -> float:
        return float(self._x.dot(self._x)) / 2

    def accept(self) -> None:
        self._state[:] = self._x


class GaussianSystem:
    """A `sampling.system.System` on one rank, and its own `run.fields.Stored`."""

    dtype = np.dtype(float)

    def __init__(self, variables: int, bound: float | None = None) -> None:
        self.shape: tuple[int, ...] = (variables,)
        self._bound = math.inf if bound is None else bound
        self._x, self._saved = np.zeros(variables), np.zeros(variables)
        self.phase_space = GaussianPhaseSpace(self._x)
        self.field = self

    def start(self, attempt: int) -> float:
        self._x[:] = 0
        return 0.0

    def check(self) -> Verdict:
        first = float(self._x[0])
        return Verdict(abs(first) < self._bound, first)

    def save(self) -> None:
        self._saved[:] = self._x

    def restore(self) -> None:
        self._x[:] = self._saved

    def observe(self, action: float) -> dict[str, float]:
        return dict(zip(OBSERVABLES, [float(self._x[0]) ** 2], strict=True))

    def pieces(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        yield (slice(0, len(self._x)),), self._x

    def fill(self, values_in: Callable[[tuple[slice, ...]], np.ndarray]) -> None:
        self._x[:] = values_in((slice(0, len(self._x)),))
