"""What a control variate is, and which ones there are. `docs/extending.md` says how to add one."""

from typing import Protocol

import numpy as np

from hpc_muca.estimators.schwinger_dyson import SchwingerDyson
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.chain import FieldMeasurement
from hpc_muca.theories.theory import Theory


class ControlVariate(FieldMeasurement, Protocol):
    """A function g of the field whose mean is zero at every β, and which follows the noise of S."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the values that `measure` returns, which are stored with each sample."""

    def applies_to(self, theory: Theory) -> bool:
        """Return whether it can be measured in this theory, and has the mean zero there."""

    def values(self, samples: Columns, beta: float) -> np.ndarray:
        """Return g at this coupling for each sample, from the stored columns."""


# The estimators use all that apply, in this order.
CONTROL_VARIATES: tuple[ControlVariate, ...] = (SchwingerDyson(),)
