"""All that the methods, the analysis and a run know of the physics that they work on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpc_muca.analysis.grid import MassTerm, Moving, SectorRule
from hpc_muca.dynamics.hmc import Forces
from hpc_muca.estimators.radial_filters import Locality
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.system import System
from hpc_muca.schema.config import FLOW_KEYS, NOT_PHYSICS, Config, flatten, is_among
from hpc_muca.schema.sections import KeyProblem

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Theory(ABC):
    """It answers without MPI or numba, until it is asked to compile or to make systems."""

    name: ClassVar[str]  # the value of the key `model`
    label: str  # in messages
    matter: str = "pure glue"  # whose Tc and axion mass the physical units are
    observables: tuple[str, ...]  # of each sample, beside S
    further_columns: tuple[str, ...] = ()  # of each sample, which have no mean in the results
    conjugate = "action"  # the column whose mean at a fixed coupling is −d ln Z/dβ
    slow_modes: tuple[str, ...]  # the columns that may change more slowly than S

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def complete(self) -> None:
        """Fill in the theory's own section, and raise `KeyProblem` for keys that it cannot have."""

    def check_range(self) -> None:  # noqa: B027
        """Raise `KeyProblem` if the theory is not defined at all couplings of the run."""

    def check_free_chains(self) -> None:  # noqa: B027
        """Raise `KeyProblem` if no chain could pass between the sectors."""

    @property
    def identity(self) -> dict[str, Any]:
        """The keys that decide the ensembles. Only runs that agree in all of them are joined."""
        idle = () if self.config.topology.constrained else FLOW_KEYS  # no sectors are checked
        keys = flatten(self.config)
        return {k: v for k, v in keys.items() if not is_among(k, (*NOT_PHYSICS, *idle))}

    @property
    def idle_keys(self) -> dict[str, str]:
        """The keys and sections that have no effect in this theory, each with the reason."""
        return {}

    @property
    @abstractmethod
    def updates(self) -> tuple[str, ...]:
        """The values of `update.algorithm` that are exact here, the default first."""

    @property
    @abstractmethod
    def estimators(self) -> tuple[str, ...]:
        """The values of `estimator` that are valid here, the default first."""

    def log_weight(self, samples: Columns, beta: float, origin: float) -> np.ndarray:
        """The logarithm of each sample's weight at a coupling, with S counted from `origin`."""
        exponents = samples["action"] - origin
        exponents *= -beta
        exponents += samples["weight"]
        return exponents

    @property
    def moving_observables(self) -> Mapping[str, Moving]:
        """Those whose value in a sample depends on the coupling that it is reweighted to."""
        return {}

    @property
    def mass_terms(self) -> Sequence[MassTerm]:
        return ()

    @property
    def has_field_temperature(self) -> bool:
        """Whether the systems' `derivatives` give the β of a field."""
        return "control_variate" in self.estimators

    @property
    def forces(self) -> Forces:
        return Forces()

    @property
    def bytes_per_site(self) -> int:
        """The memory that it adds to that of pure glue."""
        return 0

    @property
    def r0_tc(self) -> float | None:
        return self.config.scale.r0_tc

    @property
    def locality(self) -> Locality:
        """What the local estimator needs. Only a theory that allows it is asked."""
        raise NotImplementedError

    @property
    def definition(self) -> SectorRule | None:
        """Where a flow decides the sector. The systems then measure each caloron too."""
        return None

    def temperature(self, beta: float) -> float | None:
        """T/Tc, where it is defined."""
        return None

    def coupling(self, key: str, t_over_tc: float) -> float:
        """The inverse of `temperature`. It raises `KeyProblem` for `key` where there is none."""
        raise KeyProblem(key, f"has no meaning in {self.label}. Remove it")

    @abstractmethod
    def log_temperature(self, beta: float) -> float:
        """Roughly, and up to a constant, ln T, where Z1/Z0 falls as T⁻¹¹."""

    def widths(self, low: float, high: float) -> float:
        """Roughly how many widths of S lie between two couplings, where S is that of free modes."""
        return math.sqrt(self.modes / 2) * math.log(high / low)

    @property
    @abstractmethod
    def modes(self) -> float:
        """How many harmonic modes would make S fluctuate as much."""

    @property
    def volumes(self) -> dict[str, int]:
        """How many terms each observable averages, which makes its variance a susceptibility."""
        return {}

    @property
    @abstractmethod
    def starts(self) -> tuple[int, int]:
        """How many different starting states each sector has."""

    @property
    def check_cost(self) -> float:
        """Of a sector check, in the units of `dynamics.costs`."""
        return 0.0

    def compile(self, smearing: StoutSmearing) -> None:  # noqa: B027
        """Run every kernel once on this rank alone, to compile it or to load it."""

    @abstractmethod
    def systems(
        self,
        comm: Intracomm,
        grid: Sequence[int],
        sectors: Sequence[int],
        smearing: StoutSmearing,
    ) -> dict[int, System]:
        """A chain for each sector, shared by these ranks. Collective.

        With the stout steps of `smearing` the chains follow Q′, and may change their sector.
        """
