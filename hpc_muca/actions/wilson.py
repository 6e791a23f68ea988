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

    def _measure(self) -> float:
        return self._space.engine.exact.action()

    def kick(self, step: float) -> None:
        fast = self._space.engine.fast
        action = float(fast.layout.total(fast.compute_force())[0])
        self._space.kick(fast.force, -step * self.weight.slope(action) / 6)
