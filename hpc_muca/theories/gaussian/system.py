"""The Gaussian model of the paper's appendix: S = Σ x²/2, so ln Z = −(N/2) ln β exactly.

The second sector has more variables, so that Z1/Z0 falls as a power of β like χa⁴. It can also be
confined to |x₁| < c, so that a chain can tunnel out of it as out of a topological sector. That adds
ln erf(c √(β/2)) to ln Z.

For the charge method the sectors are |x₁| < c and the rest, and Q′ = (x₁ + 0.3 x₂)/c.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpc_muca.dynamics.stream import MOMENTA, Stream
from hpc_muca.dynamics.terms import ActionTerm, Terms
from hpc_muca.dynamics.update import ActionDerivatives, Weight
from hpc_muca.sampling.system import CHARGE_ONLY, CheckRequest, EdgeProximity, SectorCheck

FIRST_SQUARE = "first_square"  # the column of x₁²
_KEPT_PER_QUARTER = 0.9  # the factor on each variable in a quarter of a partial heatbath
_NEAR_EDGE, _AT_EDGE = 0.7, 0.85  # the values of |x₁|/c from which a state is near or at the edge


def _derivatives(x: np.ndarray, action: float) -> ActionDerivatives:
    """Return the Schwinger–Dyson measurement, which is ∇²S and |∇S|².

    Derivatives along x₁ are left out, as the bound would add a boundary term to their identity.
    """
    free = x[1:] if len(x) > 1 else x
    return ActionDerivatives(action, len(free), float(free.dot(free)))


class GaussianPhaseSpace:
    """The `PhaseSpace` of the model, whose Hamiltonian is H = Σ p²/2 + W(S)."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = state
        self.x, self.p = state.copy(), np.zeros_like(state)  # the working copy and its momenta
        self.changes = 0

    def begin(self, stream: Stream, update: int) -> None:
        self.x[:] = self._state
        stream.generator(update, MOMENTA).standard_normal(out=self.p)
        self.changes += 1

    def move(self, step: float) -> None:
        self.x += step * self.p
        if step:
            self.changes += 1

    def kinetic_energy(self) -> float:
        return float(self.p.dot(self.p)) / 2

    def accept(self) -> None:
        self._state[:] = self.x


class GaussianTerm(ActionTerm):
    """The term W(S) of the Hamiltonian, whose force is −W′(S) x."""

    _space: GaussianPhaseSpace

    def _compute_action(self) -> float:
        return float(self._space.x.dot(self._space.x)) / 2

    def kick(self, step: float) -> None:
        self._space.p -= step * self.weight.slope(self._compute_action()) * self._space.x


class GaussianCharge:
    """The `CollectiveVariable` Q′ = (x₁ + 0.3 x₂)/c, where c is the bound on x₁."""

    def __init__(self, state: np.ndarray, space: GaussianPhaseSpace, bound: float) -> None:
        self._state, self._space = state, space
        self._gradient = np.array([1, 0.3]) / bound

    def of(self, x: np.ndarray) -> float:
        """Return Q′ of these variables."""
        return float(self._gradient @ x[:2])

    def value(self) -> float:
        return self.of(self._state)

    def measure(self) -> float:
        return self.of(self._space.x)

    def push(self, impulse: float) -> None:
        self._space.p[:2] -= impulse * self._gradient


class GaussianSweeper:
    """The `Sweeper` of the model. Its variables are independent, so their order is irrelevant."""

    def __init__(self, state: np.ndarray, charge: GaussianCharge) -> None:
        self._state, self._charge = state, charge
        self._x = state.copy()

    def load(self) -> None:
        self._x[:] = self._state

    def store(self) -> None:
        self._state[:] = self._x

    def heatbath(self, beta: float, backward: bool, stream: Stream, update: int) -> float:
        stream.generator(update, MOMENTA).standard_normal(out=self._x)
        self._x /= math.sqrt(beta)
        return self.action()

    def partial_heatbath(self, beta: float, quarters: int, generator: np.random.Generator) -> None:
        """Renew every variable only in part, so that Q′ moves in small steps, as on a lattice."""
        kept = _KEPT_PER_QUARTER**quarters
        self._x *= kept
        self._x += generator.normal(0, math.sqrt((1 - kept**2) / beta), len(self._x))

    def action(self) -> float:
        return float(self._x.dot(self._x)) / 2

    def smeared_charge(self) -> float:
        return self._charge.of(self._x)

    def overrelax(self, sweeps: int, backward: bool, action: float) -> ActionDerivatives:
        """Reflect every variable once per sweep, and return the Schwinger–Dyson measurement."""
        self._x *= (-1) ** sweeps
        return _derivatives(self._x, action)


class GaussianSystem:
    """The model as a `sampling.system.System` on one rank. It is its own `DistributedField`."""

    dtype = np.dtype(float)

    def __init__(self, variables: int, bound: float | None = None, outside: bool = False) -> None:
        """Make a system whose sector is |x₁| < `bound`, or the rest if `outside` is set."""
        self._outside = outside
        self.shape: tuple[int, ...] = (variables,)
        self._bound = math.inf if bound is None else bound
        self._x, self._saved = np.zeros(variables), np.zeros(variables)
        self.phase_space = GaussianPhaseSpace(self._x)
        self.smeared_charge = GaussianCharge(self._x, self.phase_space, self._bound)
        self.sweeper = GaussianSweeper(self._x, self.smeared_charge)
        self.field = self

    def terms(self, weight: Weight, action: float | None) -> Terms:
        return (GaussianTerm(self.phase_space, weight, action),)

    def derivatives(self, action: float, reuse_force: bool = False) -> ActionDerivatives:
        return _derivatives(self._x, action)

    def start(self, attempt: int) -> float:
        self._x[:] = 0
        self._x[0] = 1.1 * self._bound if self._outside else 0
        return float(self._x[0]) ** 2 / 2

    def check(self, request: CheckRequest = CHARGE_ONLY) -> SectorCheck:
        first = float(self._x[0])
        outside = not abs(first) < self._bound
        return SectorCheck(inside=outside == self._outside, charge=first, sector=outside)

    def edge_proximity(self, charge: float) -> EdgeProximity:
        if abs(charge) > _AT_EDGE * self._bound:
            return EdgeProximity.AT_EDGE
        is_near = abs(charge) > _NEAR_EDGE * self._bound
        return EdgeProximity.NEAR_EDGE if is_near else EdgeProximity.SAFE

    def begin_block(self) -> None:
        self._saved[:] = self._x

    def undo_block(self) -> None:
        self._x[:] = self._saved

    def observe(self, action: float, context: object) -> dict[str, float]:
        return {FIRST_SQUARE: float(self._x[0]) ** 2}

    def pieces(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        yield (slice(0, len(self._x)),), self._x

    def fill(self, values_in: Callable[[tuple[slice, ...]], np.ndarray]) -> None:
        self._x[:] = values_in((slice(0, len(self._x)),))
