"""The complete description of a run, and the parts of which a method consists.

`config.resolving.describe` makes a `RunDescription` once from a configuration. Everything else asks
the description, and never works out the theory, the estimator or the method again.

A method has one part for each of its callers. `Method` itself is read while a configuration is
resolved, `Sampling` by a running job, and `Analyser` by the analysis of stored runs.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Protocol

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid, sampled_coupling
from hpc_muca.analysis.results import Analysis
from hpc_muca.analysis.sector_ensemble import SectorEnsemble
from hpc_muca.errors import InputError, Note
from hpc_muca.estimators.estimator import BlockRecords, Estimator
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.physics.calorons import Caloron
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.schedule import Schedule
from hpc_muca.sampling.sector import AnySampler, SectorSampler
from hpc_muca.sampling.settings import ChainSettings
from hpc_muca.sampling.state import AnyRunState, SectorT, StateT
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import ANY_METHOD, Fact
from hpc_muca.schema.sections import function_name
from hpc_muca.theories.theory import Theory


@dataclass(frozen=True, kw_only=True)
class Method:
    """Which sectors and weights the chains visit, and how their samples give a result."""

    name: str  # its value of the key `method`
    own_keys: Fact  # the fact that marks the keys which it reads, and other methods may not
    check: Callable[[Config], None]  # it raises `KeyProblem` for what the method cannot do
    sampling: type[Sampling[Any]]
    analyser: type[Analyser[Any]]
    # It forecasts a run that aims at some error, which decides how much bias is allowed.
    forecast: Callable[[RunDescription, Timings, float], Forecast]
    runs_at_rows: bool = False  # whether `beta.report` lists the couplings that it runs at
    changes_sector: bool = False  # whether its chains pass from one sector to the other
    allows_no_constraint: bool = False  # whether it can run with `topology.constrained: false`

    def reads(self, key: str) -> bool:
        """Return whether a dotted key has any meaning for this method."""
        return Config.has_fact(key, self.own_keys) or not Config.has_fact(key, ANY_METHOD)


@dataclass(frozen=True)
class RunDescription:
    """All that is decided about a run before it begins. It never changes."""

    config: Config
    theory: Theory
    estimator: Estimator  # the one that the chains measure for, after any fallback
    method: Method
    anchor: RunDescription | None = None  # the run of the charge method that `anchor` asks for

    @cached_property
    def sampling(self) -> Sampling[Any]:
        """The method's part that makes the samples."""
        return self.method.sampling(self)

    @cached_property
    def chain_settings(self) -> ChainSettings:
        """What the samplers need to know."""
        return ChainSettings(
            self.config,
            self.estimator.needs,
            self.theory.starts,
            self.theory.costs.forces,
            self.theory.costs.check,
            self.method.changes_sector,
        )

    @property
    def with_anchor(self) -> list[RunDescription]:
        """This run, and after it its anchor if it has one."""
        return [self, self.anchor] if self.anchor else [self]

    @property
    def sectors(self) -> tuple[int, ...]:
        """The sectors in which chains begin."""
        return self.chain_settings.needs.sectors

    @property
    def sample_columns(self) -> list[str]:
        """The columns of a stored sample, apart from those that every run has."""
        chains, observables = self.chain_settings, self.theory.observables
        columns = [
            *observables.names,
            *observables.further_columns,
            *self.estimator.columns,
            *self.sampling.columns,
            *map(function_name, self.config.observables),
        ]
        if chains.needs.measurements.shells or chains.varies_blocks:
            columns.append("block_length")
        return [*columns, *Caloron._fields] if self.theory.sector_rule else columns

    def grid(
        self,
        betas: Sequence[float] | None = None,
        reference: float | None = None,
        meeting_points: Sequence[float] = (),
    ) -> EvaluationGrid:
        """Return the grid with these rows and this reference, or with those of the configuration.

        `meeting_points` are further couplings to evaluate, at which this run is joined to others.
        """
        span = self.config.range
        if self.method.runs_at_rows:  # the reference too must be a coupling that has samples
            betas = span.rows
            usual = span.reference or span.rows[0]
            reference = usual if reference is None else sampled_coupling(reference, betas)
        return EvaluationGrid(
            self.theory,
            span.min,
            span.max,
            span.origin if reference is None else reference,
            betas or span.rows,
            [beta for beta in meeting_points if span.min < beta < span.max],
        )

    def forecast(self, timings: Timings, error: float) -> Forecast:
        """Forecast the cost of this run, if it aims at this error."""
        return self.method.forecast(self, timings, error)

    def anchor_forecast(self, timings: Timings, error: float) -> Forecast:
        """Forecast the cost of this run's anchor, from the timings on this run's own lattice."""
        assert self.anchor
        volume = math.prod(self.anchor.config.extents) / math.prod(self.config.extents)
        return self.anchor.forecast(timings.scaled(volume), error)


class MethodSampler(SectorSampler[StateT, SectorT]):
    """The base of each method's sampler, which knows the whole description of its run."""

    def __init__(self, run: RunDescription, number: int, state: StateT, note: Note) -> None:
        super().__init__(number, run.chain_settings, state, note)
        self._description = run


class Sampling(ABC, Generic[StateT]):
    """The part of a method that a running job uses."""

    state_type: ClassVar[type[AnyRunState]]  # what a checkpoint keeps
    sampler_type: Callable[[RunDescription, int, StateT, Note], AnySampler]

    def __init__(self, run: RunDescription) -> None:
        self.run, self.config = run, run.config
        self.columns: tuple[str, ...] = ()  # what its sampler adds to each sample
        self.couplings: tuple[float, ...] = ()  # where production begins, if at fixed couplings
        self.smearing = StoutSmearing()  # it has steps only if the chains follow Q′
        self.bytes_per_site = 0  # the memory that it adds to that of an ordinary chain

    @abstractmethod
    def initial_state(self) -> StateT:
        """Return the state of a run that has yet to begin."""

    def outline(self) -> list[str]:
        """Return the lines with which the log explains the method and its stages to a newcomer."""
        return []

    def schedule(self, state: StateT, note: Note) -> Schedule:
        """Return the samplers of all sectors, which go on from this state and change it."""
        return Schedule([self.sampler_type(self.run, n, state, note) for n in self.run.sectors])

    def refine(self, state: StateT, analysis: Analysis, note: Note) -> bool:
        """Add work that the analysis shows to be needed, other than a longer run, and say if so."""
        return False

    def borrow(self, state: StateT, lender: RunDescription, lent: StateT) -> None:
        """Take over the frozen weight from another run's state, or raise `InputError`."""
        raise InputError(f"the {self.run.method.name} method has no weight. Remove the key.")


class Runs(Protocol[StateT]):
    """Stored runs that can be merged, as an analyser reads them.

    A sector is that in which the chains began, and None stands for either.
    """

    name: str  # for messages

    @property
    def states(self) -> Sequence[StateT]:
        """The state of each run, as of its last checkpoint."""

    def run_sectors(self, sector: int | None) -> list[tuple[StateT, int]]:
        """Return the state and the sector's number, for each run and sector that has samples."""

    def pooled(
        self, sector: int | None, records: BlockRecords | None = None
    ) -> tuple[Columns, Columns]:
        """Return their samples and their blocks' records, as if from the walkers of one run."""

    def shell_header(self, sector: int | None) -> Mapping[str, Any]:
        """Return what the files of shells say of themselves, or nothing if there are none."""


class Analyser(ABC, Generic[StateT]):
    """The part of a method that turns the samples of some runs into results."""

    def __init__(self, run: RunDescription, runs: Runs[StateT]) -> None:
        """Prepare to analyse `runs`, the first of which `run` describes."""
        self.run, self.runs = run, runs

    def align(
        self,
        tables: Sequence[dict[str, np.ndarray]],
        run_sectors: Sequence[tuple[StateT, int]],
        number: int,
    ) -> None:
        """Change the constant in one chain's weights, so that all chains count about the same.

        `tables` holds the samples of `chains[number]`, and then the records of its blocks.
        """
        return None

    @abstractmethod
    def analyse(self, grid: EvaluationGrid, estimator: Estimator) -> Analysis:
        """Compute the results on this grid, or raise `TooEarly` if there are too few samples."""

    @abstractmethod
    def observable_ensemble(
        self, columns: Columns, sector: int | None, observable: SampleFunction | None = None
    ) -> SectorEnsemble:
        """Return the ensemble that averages the column `observable` of some pooled samples.

        If the observable depends on the coupling, a method that reweights uses the function.
        """
