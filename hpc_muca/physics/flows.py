"""The gradient flow dU/dt = −A U of Wilson's action, and stout smearing. A is the staple force.

The flow is integrated in equal steps ε, and a step consists of stages. Each stage costs one force,
and makes X ← keep · X − weight · ε A and then U ← exp(X) U. Flow times are in units of a².
"""

import math
from typing import NamedTuple

from hpc_muca.dynamics import costs

FLOW_EXTENSION = (
    1 / 8
)  # the share by which a flow is prolonged, to show how much its flow time matters


class FlowScheme(NamedTuple):
    """An integration scheme for the gradient flow."""

    stages: tuple[tuple[float, float], ...]  # the coefficients keep and weight of each stage
    usual_step: float  # the default ε
    longest_step: float  # with a slightly longer ε, the shortest waves grow instead of decaying


FLOW_SCHEMES = {
    # Lüscher's third-order Runge–Kutta scheme (arXiv:1006.4518).
    "rk3": FlowScheme(
        ((0.0, 1 / 4), (-17 / 9, 8 / 9), (-1.0, 3 / 4)), usual_step=0.15, longest_step=0.15
    ),
    # Euler's steps are those of stout smearing.
    "euler": FlowScheme(((0.0, 1.0),), usual_step=0.12, longest_step=0.12),
}


class Flow(NamedTuple):
    """A gradient flow up to the flow time `time`, in equal steps of at most `largest_step`."""

    time: float
    largest_step: float
    scheme: str = "rk3"  # a key of `FLOW_SCHEMES`

    @property
    def steps(self) -> int:
        """Return the number of steps. The small margin keeps rounding from adding one."""
        return math.ceil(self.time / self.largest_step - 1e-9)

    @property
    def stages(self) -> tuple[tuple[float, float], ...]:
        """Return the coefficients keep and weight of each stage of a step."""
        return FLOW_SCHEMES[self.scheme].stages

    @property
    def forces(self) -> int:
        """Return the number of staple forces that the whole flow computes."""
        return self.steps * len(self.stages)


class StoutSmearing(NamedTuple):
    """The definition of the smeared charge Q′, which is the clover charge after stout steps."""

    steps: tuple[float, ...] = ()  # the parameter ρ of each stout step
    # Whether Q′ is corrected for the clover's O(a²) error. It is then less noisy, but has no force.
    corrected: bool = False

    @property
    def cost(self) -> float:
        """Return the cost of one measurement of Q′, in the units of `dynamics.costs`."""
        uncorrected = len(self.steps) * costs.STOUT_STEP + costs.CLOVER
        return uncorrected + costs.CORRECTION if self.corrected else uncorrected
