"""The control variate of the Schwinger–Dyson identity, g = ∇²S − β |∇S|².

Integration by parts shows that its mean vanishes at a fixed β. It follows S closely, so S − c g is
far less noisy than S. Inside a sector the identity has a boundary term, for which
`docs/method.md` gives a bound.
"""

from typing import cast

import numpy as np

from hpc_muca.dynamics.update import DERIVATIVES
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.system import SweepableSystem, System
from hpc_muca.theories.theory import Theory


class SchwingerDyson:
    """The `ControlVariate` g. The updates also measure its columns inside a block."""

    columns = DERIVATIVES

    def applies_to(self, theory: Theory) -> bool:
        return theory.has_schwinger_dyson

    def measure(self, system: System, action: float) -> dict[str, float]:
        derivatives = cast(SweepableSystem, system).derivatives(action)
        return {"laplacian": derivatives.laplacian, "gradient": derivatives.gradient}

    def values(self, samples: Columns, beta: float) -> np.ndarray:
        return np.asarray(samples["laplacian"] - beta * samples["gradient"])
