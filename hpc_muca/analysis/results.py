"""What an analysis finds. `report.document` turns it into results.json, field by field, in order.

A field whose default is None belongs to some results only, and is left out of the others.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hpc_muca.analysis.traces import Trace
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.tally import Tally
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve
from hpc_muca.statistics.modes import Autocorrelation
from hpc_muca.statistics.notices import Notice, is_reliable

Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Point:
    beta: float
    t_over_tc: float | None


@dataclass(frozen=True)
class RatioRow(Point):
    """ln_ratio(β) = [ln Z1(β) − ln Z1(β_ref)] − [ln Z0(β) − ln Z0(β_ref)]."""

    ln_ratio: float
    error: float
    plain_ln_ratio: float | None = None
    plain_error: float | None = None
    quadrature_error: float | None = None
    systematic_error: float | None = None
    whole_box_ln_ratio: float | None = None
    whole_box_error: float | None = None


@dataclass(frozen=True)
class Mean(Point):
    sector: int | None
    value: float
    error: float


@dataclass(frozen=True)
class OwnMean(Mean):
    reliable: bool


@dataclass(frozen=True)
class Moments:
    """The observables' means and susceptibilities at one coupling, with their errors, by name."""

    sector: int | None
    point: Point
    numbers: Mapping[str, float]


@dataclass(frozen=True)
class Rates:
    updates: int
    check_every: float | None = None
    acceptance: float | None = None
    exp_minus_delta_h: float | None = None

    @classmethod
    def of(cls, tallies: Sequence[Tally]) -> Rates:
        if not (updates := sum(tally.updates for tally in tallies)):
            return cls(0)
        return cls(
            updates,
            updates / sum(tally.blocks for tally in tallies),
            sum(tally.accepted for tally in tallies) / updates,
            sum(tally.boltzmann_sum for tally in tallies) / updates,
        )


@dataclass(frozen=True)
class SectorFacts:
    sector: int | None
    samples: int
    round_trips: int
    bins: int  # of the jackknife
    stay_rate: float
    estimator: str
    rates: Rates
    bias_bound: float | None = None
    in_block_shift: float | None = None  # of ln Z across the range, from its value at block ends
    in_block_shift_error: float | None = None


@dataclass(frozen=True)
class SizeRow(Point):
    """Sizes are in lattice spacings."""

    mean_size: float
    mean_size_error: float
    share_near_cutoff: float
    share_near_cutoff_error: float
    edges: Sequence[float]  # of the histogram
    shares: Sequence[float]
    share_errors: Sequence[float]


@dataclass(frozen=True)
class ShiftRow(Point):
    ln_z1_shift: float
    ln_z1_shift_error: float
    ln_ratio_shift: float
    ln_ratio_shift_error: float


class ZeroModeShifts(NamedTuple):
    """What exact zero modes would change, at each coupling."""

    rows: Sequence[ShiftRow]
    is_trusted: bool  # false if the mean of their factor rests on a few fields


@dataclass(frozen=True)
class ZeroModeRow(ShiftRow):
    """What reweighting the would-be zero modes changes, and the results with it."""

    reliable: bool = True
    ln_ratio: float | None = None
    error: float | None = None
    ln_z1_over_z0: float | None = None
    ln_z1_over_z0_error: float | None = None


@dataclass(frozen=True)
class DefinitionRow:
    """Another definition of the sector, and what it would change."""

    flow_time: float
    threshold: float
    shifts: Sequence[ShiftRow]


@dataclass(frozen=True)
class SeedValue:
    seed: int
    value: float
    error: float  # the statistical one
    reliable: bool  # on its own


@dataclass(frozen=True)
class SeedRow(Point):
    """One merged number, beside that of each seed."""

    quantity: str
    value: float
    error: float  # the statistical one
    chi_squared: float
    degrees_of_freedom: int
    p_value: float
    seeds: Sequence[SeedValue]


@dataclass(frozen=True)
class PlateauRow:
    factor: float  # on all radii
    action_difference: float
    error: float
    change: float  # from the factor 1
    change_error: float


@dataclass(frozen=True)
class ProfileRow:
    radius: float
    action: float
    action_error: float
    charge: float
    charge_error: float


@dataclass(frozen=True)
class LocalFacts:
    radii: Sequence[float]
    flow_times: Sequence[float]
    bias_bound: float
    unclear_share: float
    in_block_shift: float
    in_block_shift_error: float
    plateau: Sequence[PlateauRow]
    profile: Sequence[ProfileRow]


@dataclass(frozen=True)
class SlopeRow(Point):
    """D = ⟨S⟩₁ − ⟨S⟩₀ at one coupling of the slope method."""

    action_difference: float
    error: float


@dataclass(frozen=True, kw_only=True)
class CouplingRow(Point):
    """One coupling of the charge method. The fields that may be None are all known, or none is."""

    round_trips: int
    ln_z1_over_z0: float | None = None
    error: float | None = None
    samples: int | None = None
    bins: int | None = None
    share_in_sectors: Sequence[float] | None = None  # of the samples, before they are reweighted
    rates: Rates


@dataclass(frozen=True)
class Peak(Point):
    """The coupling at which a susceptibility is largest."""

    error: float  # of β


@dataclass(frozen=True)
class Transition:
    """What a run without a constraint shows of the deconfinement transition."""

    polyakov_peak: Peak | None  # None if the range does not contain it


@dataclass(frozen=True, kw_only=True)
class Results:
    """The numbers that a method finds from runs which could be merged. They never change after."""

    reference: Point
    ratios: Sequence[RatioRow] = ()
    covariance: Matrix = ()  # between the ratios
    round_trips: Sequence[int] = ()  # of each sector, or at each coupling of the charge method
    sectors: Sequence[SectorFacts] = ()
    observables: Mapping[str, Sequence[Mean]] = field(default_factory=dict)
    curve: Sequence[RatioRow] = ()
    thermodynamics: Sequence[Moments] = ()
    slopes: Sequence[SlopeRow] | None = None
    couplings: Sequence[CouplingRow] | None = None
    transition: Transition | None = None
    local: LocalFacts | None = None
    autocorrelations: Sequence[Autocorrelation] = ()
    caloron_sizes: Sequence[SizeRow] | None = None
    sector_definitions: Sequence[DefinitionRow] | None = None
    estimator: str


@dataclass(frozen=True)
class Analysis:
    """The results, and what else a study, a report and a running job need to know of them."""

    results: Results
    warnings: Sequence[Notice]
    largest_error: float
    fewest_independent: int  # round trips or bins, in any one sector or at any one coupling
    curve: CorrelatedCurve | None = None  # ln_ratio at every point of the grid
    bias_bound: float = 0.0  # the systematic error that the curve includes, as a share of it
    absolute_values: Sequence[AbsoluteValue] | None = None  # of ln(Z1/Z0), if the method gives any
    zero_modes: ZeroModeShifts | None = None
    variances: Sequence[float] = ()  # what each sector adds to the largest error, if that is known
    wanted_coupling: float | None = None  # one more, if the quadrature dominates the error
    traces: Sequence[Trace] = ()
    builders: Mapping[int | None, Builder] = field(default_factory=dict)  # of W, by sector
    potentials: Mapping[float, BiasPotential] = field(default_factory=dict)  # V, by coupling

    @property
    def reliable(self) -> bool:
        """Whether the errors have passed every test."""
        return is_reliable(self.warnings)
