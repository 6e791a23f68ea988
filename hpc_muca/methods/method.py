"""All that the rest of the program knows of a method. `docs/extending.md` says how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, Protocol

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis, Point, Results
from hpc_muca.analysis.views import View
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.update import DERIVATIVES
from hpc_muca.errors import InputError, Note
from hpc_muca.estimators.control_variates import IN_BLOCK
from hpc_muca.methods.cost import Forecast, Timings
from hpc_muca.physics.calorons import Caloron
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.schedule import Schedule
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.sampling.settings import SECTORS, ChainSettings
from hpc_muca.sampling.state import StateT
from hpc_muca.schema.config import Config, is_among
from hpc_muca.schema.sections import function_name
from hpc_muca.theories.registry import theory_of

# The keys and sections that only some methods read. The others apply to all.
_OPTIONAL_KEYS = (
    *("weight.builder", "weight.knots", "weight.initial_change", "weight.reduction"),
    *("weight.windows", "slope.", "charge.", "local."),
)
Rows = Literal["readings", "shells"]


class TooEarly(InputError):
    """A run has not yet made the samples that a result needs."""


class Runs(Protocol[StateT]):
    """Stored runs that can be merged, as a method's analysis reads them.

    A sector is that in which the chains began, and None stands for either.
    """

    name: str

    @property
    def states(self) -> Sequence[StateT]: ...

    def chains(self, sector: int | None) -> list[tuple[StateT, int]]:
        """The runs and sectors that have samples."""

    def pooled(self, sector: int | None, rows: Rows | None = None) -> tuple[Columns, Columns]:
        """Their samples, as those of further walkers of one run, and the rows of their blocks."""

    def shell_header(self, sector: int) -> Mapping[str, Any]: ...


class Method(ABC, Generic[StateT]):
    name: ClassVar[str]  # the value of the key `method`
    state_type: type[StateT]
    own_keys: ClassVar[tuple[str, ...]]  # which of the optional keys it reads
    identity_keys: ClassVar[tuple[str, ...]] = ()  # in which merged runs agree, beside the range
    # Whether `beta.report` lists the couplings to run at. Otherwise the method covers the range.
    runs_at_rows: ClassVar[bool] = False
    allows_no_constraint: ClassVar[bool] = False

    def __init__(self, config: Config) -> None:
        self.config, self.theory = config, theory_of(config)

    # The configuration

    def check(self) -> None:
        """Raise `KeyProblem` for what this method cannot do."""

    def reads(self, key: str) -> bool:
        return is_among(key, self.own_keys) or not is_among(key, _OPTIONAL_KEYS)

    @property
    def couplings(self) -> tuple[float, ...]:
        """The fixed couplings at which production runs, if it does."""
        return ()

    @property
    def holds_sectors(self) -> bool:
        """Whether each chain stays in the sector in which it began."""
        return self.config.topology.constrained

    @property
    def is_local(self) -> bool:
        """Whether the local estimator is chosen, and does not stand aside."""
        return self.config.estimator == "local" and not self.theory.locality.obstacles

    @property
    def sectors(self) -> tuple[int, ...]:
        """Those in which chains begin."""
        return (1,) if self.is_local and not self.config.local.cross_check else SECTORS

    @property
    def smearing(self) -> StoutSmearing:
        """It has steps only if the chains follow Q′."""
        return StoutSmearing()

    @property
    def bytes_per_site(self) -> int:
        """The memory that the method adds to that of an ordinary chain."""
        return 0

    # Sampling

    @cached_property
    def settings(self) -> ChainSettings:
        config, is_local = self.config, self.is_local
        update, topology, stages = config.update, config.topology, config.thermalisation
        is_hmc, intervals = update.algorithm == "hmc", topology.check_every
        return ChainSettings(
            seed=config.seed,
            sectors=self.sectors,
            starts=self.theory.starts,
            constrained=topology.constrained,
            reads=config.estimator != "plain",
            uses_every_update=config.estimator in (*IN_BLOCK, "local"),
            maps=is_local,
            longest_local_block=config.extents[0] // 2 if is_local else 0,
            overrelaxation=None if is_hmc else update.overrelaxation,
            integrator=INTEGRATORS[update.integrator],
            forces=self.theory.forces,
            trajectory_length=update.trajectory_length,
            steps=update.steps,
            acceptance=update.acceptance,
            check_every=(intervals[0], intervals[1]) if intervals else None,
            check_cost=self.theory.check_cost,
            varies_blocks=topology.block_lengths == "varied" and self.holds_sectors,
            edge_moves=topology.edge_moves and self.holds_sectors,
            heating=stages.heating,
            tuning=stages.tuning if is_hmc else 0,
            measuring=stages.measuring,
            production=config.production.updates,
            patience=config.weight.patience,
        )

    @property
    def own_columns(self) -> tuple[str, ...]:
        """What the sampler adds to each sample."""
        return ()

    @property
    def sample_columns(self) -> list[str]:
        """Those that not every run has."""
        settings = self.settings
        return [
            *self.theory.observables,
            *self.theory.further_columns,
            *(DERIVATIVES if settings.reads else ()),
            *self.own_columns,
            *map(function_name, self.config.observables),
            *(("block_length",) if settings.maps or settings.varies_blocks else ()),
            *(Caloron._fields if self.theory.definition else ()),
        ]

    @abstractmethod
    def initial_state(self) -> StateT: ...

    @abstractmethod
    def sampler(self, sector: int, state: StateT, note: Note) -> SectorSampler: ...

    def schedule(self, state: StateT, note: Note) -> Schedule:
        return Schedule([self.sampler(sector, state, note) for sector in self.sectors])

    def refine(self, state: StateT, analysis: Analysis, note: Note) -> bool:
        """Add work that the analysis shows to be needed, other than a longer run, and say if so."""
        return False

    def borrow(self, state: StateT, lender: Method[StateT], lent: StateT) -> None:
        """Take over another run's frozen weight, or raise `InputError`."""
        raise InputError(f"the {self.name} method has no weight. Remove the key.")

    # Analysis

    def align(
        self, columns: Sequence[dict], chains: Sequence[tuple[StateT, int]], number: int
    ) -> None:
        """Choose the constant in a chain's weight, so that all runs' samples count about the same.

        The columns are those of the samples of `chains[number]`, and then those of their rows.
        """

    def grid(
        self, betas: Sequence[float] | None, reference: float | None, joints: Sequence[float] = ()
    ) -> EvaluationGrid:
        """At these rows and this reference, or at those of the configuration."""
        span, theory = self.config.range, self.theory
        return EvaluationGrid(
            span.min,
            span.max,
            span.origin if reference is None else reference,
            span.rows if self.runs_at_rows else betas or span.rows,
            theory.observables,
            theory.temperature,
            theory.log_weight,
            theory.volumes,
            theory.slow_modes,
            theory.definition,
            [beta for beta in joints if span.min < beta < span.max],
            theory.conjugate,
            theory.moving_observables,
            theory.mass_terms,
        )

    def _results(self, reference: Point, estimator: str, **found: Any) -> Results:
        found |= {"method": self.name, "model": self.theory.name, "lattice": self.config.lattice}
        if (quarks := self.config.quarks) or self.config.action != "wilson":
            found |= {"action": self.config.action, "quarks": quarks and quarks.model_dump()}
        return Results(reference=reference, estimator=estimator, **found)

    @abstractmethod
    def analyse(self, runs: Runs[StateT], grid: EvaluationGrid, estimator: str) -> Analysis: ...

    @property
    def watched(self) -> list[str]:
        """The columns whose slowest sets the bins of a view."""
        return [*self.theory.slow_modes, "observable"]

    @abstractmethod
    def view(
        self, samples: Columns, sector: int | None, chains: Sequence[tuple[StateT, int]]
    ) -> View:
        """For the means of the column `observable`."""

    # Cost

    @abstractmethod
    def forecast(self, timings: Timings, error: float) -> Forecast:
        """For a run that aims at this error, which sets how much bias is allowed."""
