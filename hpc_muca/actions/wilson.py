"""Wilson's action S = Σ over plaquettes of (1 − Re tr P / 3), under a weight W(S).

    dπ/dt = −W′(S) A / 6        ∇²S = (16/3)(6V − S)        |∇S|² = Σ|A|² / 18

A is the staple force. In mixed precision the S inside W′(S) comes with it, in single precision.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpc_muca.dynamics.terms import ActionTerm
from hpc_muca.dynamics.update import ActionDerivatives

if TYPE_CHECKING:
    from hpc_muca.lattice.engine import Engine
    from hpc_muca.lattice.phase_space import GaugePhaseSpace
    from hpc_muca.lattice.workspace import Workspace

PLAQUETTES_PER_SITE, LAPLACIAN_PER_ACTION, GRADIENT_PER_FORCE = 6, 16 / 3, 1 / 18


def plaquette(action: float, lattice: Sequence[int]) -> float:
    """The mean of Re tr P / 3."""
    return 1 - action / (PLAQUETTES_PER_SITE * math.prod(lattice))


def derivatives(engine: Engine, action: float, sums: np.ndarray) -> ActionDerivatives:
    """From S, and the sums of a force or of a sweep. Collective."""
    laplacian = LAPLACIAN_PER_ACTION * (PLAQUETTES_PER_SITE * engine.domain.volume - action)
    gradient = GRADIENT_PER_FORCE * float(engine.fast.layout.total(sums)[1])
    return ActionDerivatives(action, laplacian, gradient)


class WilsonTerm(ActionTerm):
    _space: GaugePhaseSpace
    _differentiated_at = -1

    @staticmethod
    def action_of(work: Workspace) -> float:
        return work.action()

    @staticmethod
    def _set_force(work: Workspace) -> float:
        """To three times the gradient of S, which it returns."""
        return float(work.layout.total(work.compute_force())[0])

    def _measure(self) -> float:
        return self.action_of(self._space.engine.exact)

    def differentiate(self) -> float:
        """Make ready for `push`. Returns S, in the precision of the forces."""
        if self._differentiated_at != self._space.changes:
            self._fast_action = self._set_force(self._space.engine.fast)
            self._differentiated_at = self._space.changes
        return self._fast_action

    def push(self, impulse: float) -> None:
        """Kick the momenta as the potential impulse × S would."""
        self._space.kick(self._space.engine.fast.force, -impulse / 6)

    def kick(self, step: float) -> None:
        self.push(step * self.weight.slope(self.differentiate()))
