"""The Gaussian model with a few variables that the heatbath renews only slowly.

The distribution, and so every exact answer, is that of the ordinary model.
"""

import math
from typing import NamedTuple

from hpc_muca.dynamics.stream import MOMENTA
from hpc_muca.theories.gaussian.system import GaussianSweeper, GaussianSystem

COLUMN = "slow_square"  # the mean square of the slow variables, which is 1/β on average


class SlowMode(NamedTuple):
    variables: int  # the last ones
    time: float  # τ_int of their squares, in updates
    is_watched: bool = True


class SlowSweeper(GaussianSweeper):
    def __init__(self, state, charge, mode):
        super().__init__(state, charge)
        self._count, self._kept = (
            mode.variables,
            math.sqrt((2 * mode.time - 1) / (2 * mode.time + 1)),
        )

    def _renewed(self, before, beta, generator):
        noise = generator.standard_normal(self._count)
        return self._kept * before + math.sqrt((1 - self._kept**2) / beta) * noise

    def heatbath(self, beta, backward, stream, update):
        generator, before = stream.generator(update, MOMENTA), self._x[-self._count :].copy()
        self._x[:] = generator.standard_normal(len(self._x)) / math.sqrt(beta)
        self._x[-self._count :] = self._renewed(before, beta, generator)
        return self.action()

    def partial_heatbath(self, beta, quarters, generator):
        before = self._x[-self._count :].copy()
        super().partial_heatbath(beta, quarters, generator)
        self._x[-self._count :] = before


class SlowSystem(GaussianSystem):
    def __init__(self, plain, mode):
        super().__init__(plain.shape[0], plain._bound, plain._outside)
        self.sweeper, self._count = SlowSweeper(self._x, self.smeared_charge, mode), mode.variables

    def observe(self, action, context):
        slow = self._x[-self._count :]
        return super().observe(action, context) | {COLUMN: float(slow @ slow) / self._count}
