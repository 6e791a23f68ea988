"""The bias potential V(|Q′|) of the charge method, under which chains pass between the sectors."""

import math
from dataclasses import dataclass

from hpc_muca.sampling.weight import SplineWeight


@dataclass(frozen=True)
class BiasPotential:
    """V(|Q′|), as a spline in a variable that is linear up to `bend` and logarithmic beyond it.

    The free energy is a narrow parabola at first, and then rises slowly as an instanton grows.
    """

    spline: SplineWeight  # V as a function of `variable`
    bend: float | None = None  # the |Q′| at which the variable bends, or None if it is |Q′| itself

    def variable(self, charge: float) -> float:
        """Return the spline's variable at this |Q′|, which is asinh(|Q′| / bend)."""
        return math.asinh(charge / self.bend) if self.bend else charge

    @property
    def highest(self) -> float:
        """The |Q′| at the last knot, beyond which V is constant."""
        return self.bend * math.sinh(self.spline.high) if self.bend else self.spline.high

    def value(self, charge: float) -> float:
        """Return V at this |Q′|."""
        return self.spline.value(self.variable(charge))

    def slope(self, charge: float) -> float:
        """Return dV/d|Q′| at this |Q′|."""
        stretch = math.hypot(charge, self.bend) if self.bend else 1.0
        return self.spline.slope(self.variable(charge)) / stretch
