"""Reweighting in the charge, as a `Method`."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Analysis, Rates
from hpc_muca.analysis.views import View, sampled_coupling
from hpc_muca.errors import InputError, Note
from hpc_muca.methods.charge.analysis import (
    ChargeView,
    Couplings,
    bias_chart,
    ratios_between,
    summarise_coupling,
    survey_calorons,
)
from hpc_muca.methods.charge.bias import short_flow
from hpc_muca.methods.charge.cost import charge_forecast
from hpc_muca.methods.charge.sampler import COLUMN, ChargeSampler
from hpc_muca.methods.charge.state import ChargeRun, ChargeSector, ChargeState, ChargeWalker
from hpc_muca.methods.cost import Forecast, Timings
from hpc_muca.methods.method import Method, Runs
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import PLACE, RATES, Table
from hpc_muca.sampling.fixed_beta import fixed_runs
from hpc_muca.sampling.sector import SectorSampler
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.statistics.notices import Code, Notice


class ChargeMethod(Method[ChargeState]):
    name, state_type = "charge", ChargeState
    own_keys = ("charge.", "weight.knots", "weight.reduction")
    identity_keys, runs_at_rows = ("beta.report",), True

    def check(self) -> None:
        config = self.config
        self.theory.check_free_chains()
        if config.anchor:
            raise KeyProblem("anchor", "is not needed: this method gives Z1/Z0 itself. Remove it")
        if config.charge.bias and config.weight.reuse:
            raise KeyProblem("weight.reuse", "and charge.bias both give V. Keep one")
        if config.charge.steering == "force" and config.update.algorithm != "hmc":
            raise KeyProblem("charge.steering", "force needs HMC. Set update.algorithm: hmc")
        if config.charge.steering == "sweeps" and config.update.algorithm != "heatbath":
            raise KeyProblem(
                "charge.steering", "sweeps needs update.algorithm: heatbath. With HMC, choose force"
            )

    @property
    def couplings(self) -> tuple[float, ...]:
        return tuple(self.config.range.report)

    @property
    def holds_sectors(self) -> bool:
        return False

    @property
    def smearing(self) -> StoutSmearing:
        charge = self.config.charge
        return short_flow(charge.smearing or 1, for_sweeps=charge.steering == "sweeps")

    @property
    def bytes_per_site(self) -> int:
        """For Q′, and for the links and forces of each stout step that its force retraces."""
        levels = len(self.smearing.steps) * (self.config.charge.steering == "force")
        return (1500 + 416 * levels) * (1 + (self.config.update.precision == "double"))

    @property
    def own_columns(self) -> tuple[str, ...]:
        return "beta", "visit", "sector", COLUMN

    def initial_state(self) -> ChargeState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""

        def sector(betas: Sequence[float]) -> ChargeSector:
            runs = fixed_runs(ChargeRun, *betas)
            return ChargeSector(self.settings.first_tuner(), runs, [ChargeWalker(0)])

        return ChargeState((sector(self.couplings[::-1]), sector(self.couplings)))

    def sampler(self, sector: int, state: ChargeState, note: Note) -> SectorSampler:
        return ChargeSampler(self, sector, state, note)

    def borrow(self, state: ChargeState, lender: Method, lent: ChargeState) -> None:
        if sum(coupling.builder.frozen for coupling in lent.couplings) < len(self.couplings):
            raise InputError("that run has not frozen its V yet. Resume it first.")
        if (steps := lender.config.charge.smearing) != self.config.charge.smearing:
            raise InputError(f"that run has charge.smearing: {steps}. Match it.")
        state.lent = [(coupling.builder, coupling.bend) for coupling in lent.couplings]

    def align(
        self, columns: Sequence[dict], chains: Sequence[tuple[ChargeState, int]], number: int
    ) -> None:
        samples = columns[0]
        for beta, coupling in zip(self.couplings, chains[number][0].couplings, strict=False):
            samples["weight"][samples["beta"] == beta] -= coupling.builder.weight.values[0]

    def grid(
        self, betas: Sequence[float] | None, reference: float | None, joints: Sequence[float] = ()
    ) -> EvaluationGrid:
        """The reference is one of the couplings, and by default the first."""
        if reference is not None:
            return super().grid(betas, sampled_coupling(reference, self.couplings))
        return super().grid(betas, self.config.range.reference or self.couplings[0])

    def analyse(self, runs: Runs[ChargeState], grid: EvaluationGrid, estimator: str) -> Analysis:
        (samples, _), summaries, potentials = runs.pooled(None), [], {}
        for node, beta in enumerate(self.couplings):
            states = [s for state in runs.states for s in state.couplings[node : node + 1]]
            rates = Rates.of([state.production for state in states])
            burn_in = min((state.burn_in(self.settings) for state in states), default=0.0)
            summary = summarise_coupling(samples, grid.point(beta), rates, grid.slow_modes, burn_in)
            summaries.append(summary)
            if summary.trace:
                potentials[summary.trace.label] = next(
                    s.potential for s in states if s.production.updates
                )
        rows = [summary.row for summary in summaries]
        known = [
            AbsoluteValue(row.beta, row.ln_z1_over_z0, row.error)
            for row in rows
            if row.ln_z1_over_z0 is not None and row.error is not None
        ]
        reference, ratios, covariance = ratios_between(known, grid)
        warnings = [notice for summary in summaries for notice in summary.doubts]
        if reference.beta != grid.reference:
            text = (
                f"there is no Z1/Z0 at the reference, β = {grid.reference:.6g}, so the ratios are "
                f"relative to β = {reference.beta:.6g}. Set beta.reference to a coupling that "
                "has one."
            )
            warnings.append(Notice(Code.SUBSTITUTED, text))
        results = self._results(
            reference,
            estimator,
            ratios=ratios,
            covariance=covariance,
            round_trips=[row.round_trips for row in rows],
            warnings=warnings,
            autocorrelations=[row for summary in summaries for row in summary.autocorrelations],
            **survey_calorons(summaries, reference.beta, grid)._asdict(),
            details=Couplings(rows),
        )
        return Analysis(
            results,
            max(math.inf if row.error is None else row.error for row in rows),
            min(results.round_trips),
            absolute_values=known,
            tables=[Table.of("the chains", rows, [PLACE[0], *RATES])],
            charts=[bias_chart(potentials)] if potentials else [],
            traces=[summary.trace for summary in summaries if summary.trace],
        )

    def view(self, samples: Columns, sector: int | None, chains: object) -> View:
        return ChargeView(samples, self.watched, sector)

    def forecast(self, timings: Timings, error: float) -> Forecast:
        return charge_forecast(self, timings)
