"""The Gaussian model as a `Theory`. `system.py` has its formulae."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import System
from hpc_muca.schema.sections import Gaussian, KeyProblem
from hpc_muca.theories.gaussian.system import GAUSSIAN_OBSERVABLES, GaussianSystem
from hpc_muca.theories.theory import Theory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_LATTICE_KEYS = (
    *("topology.flow_time", "topology.flow_integrator", "topology.flow_step", "topology.threshold"),
    *("update.precision", "charge.smearing", "save.format", "scale."),
)


class GaussianModel(Theory):
    name, label, observables = "gaussian", "the Gaussian model", GAUSSIAN_OBSERVABLES
    slow_modes = GAUSSIAN_OBSERVABLES
    updates = ("heatbath", "hmc")
    starts = (1, 30)  # all alike, but each is heated with other random numbers
    # Its bound makes the states inside a block useless, so here the exact estimator comes first.
    estimators = ("plain", "improved", "control_variate")

    def complete(self) -> None:
        config = self.config
        config.gaussian = config.gaussian or Gaussian()
        refused = {
            "lattice": config.lattice,
            "temperature": config.temperature,
            "action": config.action != "wilson",
            "quarks": config.quarks,
            "observables": config.observables,
            "start": config.start.q0 or config.start.q1,
            "save.every": config.save.every,
            "anchor": config.anchor and not config.anchor.error,
            "topology.constrained": not config.topology.constrained,
        }
        for key in filter(refused.get, refused):
            raise KeyProblem(key, f"has no meaning in {self.label}. Remove it")

    def check_free_chains(self) -> None:
        if not (self._model.bound and self._model.variables > 1):
            raise KeyProblem("gaussian.bound", "and two variables are needed for sectors. Add them")

    @property
    def _model(self) -> Gaussian:
        assert self.config.gaussian
        return self.config.gaussian

    @property
    def idle_keys(self) -> dict[str, str]:
        return dict.fromkeys(_LATTICE_KEYS, f"{self.label} has no lattice")

    @property
    def modes(self) -> float:
        return self._model.variables

    def log_temperature(self, beta: float) -> float:
        return self._model.extra / 22 * math.log(beta)

    def systems(
        self,
        comm: Intracomm,
        grid: Sequence[int],
        sectors: Sequence[int],
        smearing: StoutSmearing,
    ) -> dict[int, System]:
        model = self._model
        if smearing.steps:
            return {n: GaussianSystem(model.variables, model.bound, n == 1) for n in sectors}
        arguments = (model.variables, None), (model.variables + model.extra, model.bound)
        return {sector: GaussianSystem(*arguments[sector]) for sector in sectors}
