"""The control variate of the Schwinger–Dyson identity, g = ∇²S − β |∇S|².

Integration by parts shows that its mean vanishes at a fixed β. It follows S closely, so S − c g is
far less noisy than S. Inside a sector the identity has a boundary term, which `docs/method.md` bounds.
"""

from typing import cast

import numpy as np

from hpc_muca.dynamics.update import DERIVATIVES
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.system import SweepableSystem, System
from hpc_muca.theories.theory import Theory


class SchwingerDyson:
    """A `ControlVariate`. The updates also give its columns for the states inside a block."""

    columns = DERIVATIVES

    def applies_to(self, theory: Theory) -> bool:
        return theory.has_schwinger_dyson

    def measure(self, system: System, action: float) -> dict[str, float]:
        derivatives = cast(SweepableSystem, system).derivatives(action)
        return {"laplacian": derivatives.laplacian, "gradient": derivatives.gradient}

    def values(self, samples: Columns, beta: float) -> np.ndarray:
        variate: np.ndarray = samples["laplacian"] - beta * samples["gradient"]
        return variate
