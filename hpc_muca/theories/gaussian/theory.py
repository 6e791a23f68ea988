"""The Gaussian model as a `Theory`. `system.py` has its formulae."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.sampling.system import System
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact, key_facts
from hpc_muca.schema.sections import Gaussian, KeyProblem
from hpc_muca.theories.gaussian.system import FIRST_SQUARE, GaussianSystem
from hpc_muca.theories.theory import Costs, Observables, Theory

_LABEL = "the Gaussian model"


def with_gaussian_keys(config: Config) -> Config:
    """Refuse the keys that need a gauge field, and fill in the model's own section."""
    is_given = {
        "lattice": config.lattice,
        "temperature": config.temperature,
        "action": config.action != "wilson",
        "quarks": config.quarks,
        "observables": config.observables,
        "start": config.start.q0 or config.start.q1,
        "save.every": config.save.every,
        "anchor": config.anchor and not config.anchor.error,
        "anchor.temperature": config.anchor and config.anchor.temperature,
        "topology.constrained": not config.topology.constrained,
    }
    if refused := [key for key, value in is_given.items() if value]:
        raise KeyProblem(refused[0], f"has no meaning in {_LABEL}. Remove it")
    return config.with_keys({"gaussian": config.gaussian or Gaussian()})


class _Systems(NamedTuple):
    """The `SystemFactory` of the model, which runs on one rank."""

    model: Gaussian

    def compile(self, smearing: StoutSmearing) -> None:
        """Do nothing, as the model has no kernels."""

    def create(
        self, comm: object, grid: object, sectors: Sequence[int], smearing: StoutSmearing
    ) -> dict[int, System]:
        """Return a system for each sector."""
        model = self.model
        if smearing.steps:  # the charge method's sectors lie on either side of the bound
            return {
                n: GaussianSystem(model.variables, model.bound, outside=n == 1) for n in sectors
            }
        free = GaussianSystem(model.variables)
        confined = GaussianSystem(model.variables + model.extra, model.bound)
        return {sector: confined if sector else free for sector in sectors}


def _log_temperature(extra: int, beta: float) -> float:
    """Return the ln T for which Z1/Z0 ∝ T⁻¹¹. Each extra variable gives it a factor β^(−1/2)."""
    return extra / 22 * math.log(beta)


def gaussian_theory(config: Config) -> Theory:
    """Return the Gaussian model of this configuration."""
    assert config.gaussian
    lattice_keys = (key for key, facts in key_facts(Config).items() if Fact.NEEDS_LATTICE in facts)
    return Theory(
        label=_LABEL,
        updates=("heatbath", "hmc"),
        has_schwinger_dyson=True,
        prefers_unbiased_estimator=True,  # the bound on x₁ makes the states inside a block useless
        starts=(1, 30),  # the starts are alike, but each is heated with other random numbers
        log_temperature=partial(_log_temperature, config.gaussian.extra),
        observables=Observables(names=(FIRST_SQUARE,), slow_modes=(FIRST_SQUARE,)),
        costs=Costs(degrees_of_freedom=config.gaussian.variables),
        systems=_Systems(config.gaussian),
        idle_keys=dict.fromkeys(lattice_keys, f"{_LABEL} has no lattice"),
    )
