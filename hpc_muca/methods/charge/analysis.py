"""The charge method's analysis. At each coupling, Z1/Z0 = Σ exp(V) [|Q| = 1] / Σ exp(V) [Q = 0]."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.at_couplings import AtCouplings
from hpc_muca.analysis.calorons import CaloronSurvey, survey_calorons
from hpc_muca.analysis.grid import EvaluationGrid, sampled_coupling
from hpc_muca.analysis.results import Analysis, CouplingRow, Point, Rates, RatioRow, Results
from hpc_muca.analysis.sector_ensemble import OBSERVABLE, SectorEnsemble, SectorSamples
from hpc_muca.analysis.target import low_mode_doubts
from hpc_muca.analysis.traces import Trace
from hpc_muca.errors import InputError
from hpc_muca.estimators.estimator import Estimator
from hpc_muca.methods.charge.sampler import SMEARED_CHARGE_COLUMN
from hpc_muca.methods.charge.state import ChargeState
from hpc_muca.methods.description import Analyser
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics import reliability
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.notices import Code, Notice, needs_more
from hpc_muca.statistics.round_trips import RoundTripEnsemble

_FEWEST_FOR_A_NUMBER = 2  # the fewest round trips from which Z1/Z0 is given at all


def _undo_bias(samples: Columns, beta: float, origin: float) -> np.ndarray:
    """Return V, the logarithm of the weight that takes a sample back to its coupling's ensemble."""
    return samples["weight"].copy()


def _thin_overlap_doubts(
    ensemble: RoundTripEnsemble, beta: float, sectors: Sequence[int]
) -> list[Notice]:
    """Return a warning if the weight of one of these sectors rests on too few round trips."""
    for sector in sectors:
        chosen = ensemble.columns["sector"] == sector
        if reliability.is_thin(
            ensemble, beta, SMEARED_CHARGE_COLUMN, chosen, reliability.FEWEST_PER_ROW
        ):
            text = (
                f"at β = {beta:.6g}, a few round trips carry most of the weight of one sector "
                "after the reweighting."
            )
            otherwise = (
                "If a longer run does not help, start a new one without charge.smearing and "
                "charge.bias, or in a narrower box."
            )
            return [needs_more(Code.THIN_OVERLAP, text, otherwise=otherwise)]
    return []


class BiasedCouplings(AtCouplings[RoundTripEnsemble]):
    """The samples that chains have made under V, as one ensemble for each coupling.

    If the samples name a sector, the means of the user's observables are restricted to it.
    """

    def __init__(self, samples: SectorSamples, grid: EvaluationGrid) -> None:
        super().__init__(samples, grid)
        self.ensembles = {}
        if columns := samples.columns:
            # Each visit counts as a walker of its own, since it has its own round trips.
            run_sectors = np.stack([columns["walker"], columns["visit"]])
            columns = {
                **columns,
                "walker": np.unique(run_sectors, axis=1, return_inverse=True)[1].ravel(),
            }
            betas, counts = np.unique(columns["beta"], return_counts=True)
            watched = [SMEARED_CHARGE_COLUMN, *self.watched]
            self.ensembles = {
                beta: RoundTripEnsemble(columns, _undo_bias, watched, columns["beta"] == beta)
                for beta in betas[counts > 1].tolist()
            }

    def _chosen(self, ensemble: RoundTripEnsemble) -> np.ndarray:
        """Return which samples are in the named sector, or else in any."""
        sectors, wanted = ensemble.columns["sector"], self.samples.sector
        chosen: np.ndarray = sectors >= 0 if wanted is None else sectors == wanted
        if not (ensemble.round_trips and chosen.any()):
            beta = ensemble.columns["beta"][0]
            raise InputError(f"no round trip at β = {beta:.6g} has been to that sector yet.")
        return chosen

    def _observable_mean(self, beta: float) -> tuple[Estimate, list[Notice]]:
        ensemble = self.ensembles[beta]
        chosen = self._chosen(ensemble)
        total, share = ensemble.means([chosen * ensemble.columns[OBSERVABLE], chosen], [beta])
        short = reliability.short_run_doubts(ensemble, f"β = {beta:.6g}")
        # Without a sector, Q = 0 has nearly all the weight.
        return total.over(share), short or _thin_overlap_doubts(
            ensemble, beta, [self.samples.sector or 0]
        )

    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        columns, weights = super().weighted(beta)
        return columns, weights * self._chosen(self.at(beta))

    def ensemble_name(self, beta: float) -> str:
        """Return the same name for both sectors, since they come from the same chains."""
        return f"qNone_beta{sampled_coupling(beta, self.couplings()):.8g}"


def _doubts(
    ensemble: RoundTripEnsemble, beta: float, ratio: Estimate, burn_in: float
) -> list[Notice]:
    """Return the reasons not to trust ln(Z1/Z0), from walkers that discarded `burn_in` samples."""
    name = f"β = {beta:.6g}"
    short_run_doubts = reliability.short_run_doubts(ensemble, name, burn_in)
    if doubts := short_run_doubts or _thin_overlap_doubts(ensemble, beta, SECTORS):
        return doubts
    sectors, weights = ensemble.columns["sector"], ensemble.reweighting_factors(beta)
    drift = ensemble.drift(weights * (sectors == 1), weights * (sectors == 0))
    is_drifting = abs(drift) > reliability.DRIFTING * ratio.errors[0]
    is_slow = reliability.neighbour_correlation(ratio.deviations[:, 0]) > reliability.CORRELATED
    return [reliability.slow_mode(name)] if is_slow or is_drifting else []


def coupling_row(
    ensemble: RoundTripEnsemble | None, point: Point, rates: Rates, burn_in: float
) -> tuple[CouplingRow, list[Notice]]:
    """Return ln(Z1/Z0) at one coupling, and the reasons not to trust it.

    `burn_in` is the number of updates that each walker has discarded.
    """
    trips = ensemble.round_trips if ensemble else 0
    if not ensemble or trips < _FEWEST_FOR_A_NUMBER:
        text = (
            f"at β = {point.beta:.6g}, the number of round trips from Q = 0 to |Q| = 1 and back "
            f"is {trips}, which is too few to give Z₁/Z₀."
        )
        row = CouplingRow(**vars(point), round_trips=trips, rates=rates)
        verdict = "There is no number to use at such a coupling."
        return row, [replace(needs_more(Code.TOO_FEW_ROUND_TRIPS, text), own_verdict=verdict)]
    in_sectors = [ensemble.columns["sector"] == sector for sector in SECTORS]
    zero, one = ensemble.means(in_sectors, [point.beta])
    ratio = Estimate(
        *(np.log(np.maximum(a, TINY) / np.maximum(b, TINY)) for a, b in zip(one, zero, strict=True))
    )
    row = CouplingRow(
        **vars(point),
        round_trips=trips,
        ln_z1_over_z0=float(ratio.values[0]),
        error=float(ratio.errors[0]),
        samples=len(ensemble.rows),
        bins=ensemble.bins,
        share_in_sectors=[float(chosen.mean()) for chosen in in_sectors],
        rates=rates,
    )
    return row, _doubts(ensemble, point.beta, ratio, burn_in / (rates.check_every or 1.0))


def _in_target(
    ensemble: RoundTripEnsemble | None,
    grid: EvaluationGrid,
    beta: float,
    rates: Rates,
    burn_in: float,
) -> tuple[CouplingRow, list[Notice]]:
    """Return the `coupling_row` of the theory of the results, if the chains sampled another."""
    observables, point = grid.theory.observables, grid.point(beta)
    if not (ensemble and (target := observables.target)):
        return coupling_row(ensemble, point, rates, burn_in)
    row, doubts = coupling_row(ensemble.reweighted(target.log_factor), point, rates, burn_in)
    if row.ln_z1_over_z0 is None:
        return row, doubts
    doubts += low_mode_doubts(observables, ensemble, beta, ensemble.columns["sector"] == 1)
    return replace(row, ln_z1_over_z0=row.ln_z1_over_z0 + target.log_exact_factor(beta)), doubts


def _ratios(
    known: Sequence[AbsoluteValue], grid: EvaluationGrid
) -> tuple[float, list[RatioRow], np.ndarray]:
    """Return a reference, the ratios to it, and their covariance.

    The reference is the grid's if that has a number, and else the first coupling that has one.
    """
    if not known:
        return grid.reference, [], np.zeros((0, 0))
    origin = next((value for value in known if value.point == grid.reference), known[0])
    others = [(each.point, each.value, each.error) for each in known if each is not origin]
    betas, values, errors = np.reshape(others, (-1, 3)).T
    covariance = np.diag(errors**2) + origin.error**2
    rows = grid.rows(
        RatioRow, betas.tolist(), ln_ratio=values - origin.value, error=np.diag(covariance) ** 0.5
    )
    return origin.point, rows, covariance


class ChargeAnalyser(Analyser[ChargeState]):
    """The analyser of samples under the bias potential, which give Z1/Z0 at each coupling."""

    def align(
        self,
        tables: Sequence[dict[str, np.ndarray]],
        run_sectors: Sequence[tuple[ChargeState, int]],
        number: int,
    ) -> None:
        """Shift one run's V at each coupling, so that it is zero at Q′ = 0."""
        samples = tables[0]
        state, _ = run_sectors[number]
        for beta, coupling in zip(self.run.sampling.couplings, state.couplings, strict=False):
            samples["weight"][samples["beta"] == beta] -= coupling.builder.weight.values[0]

    def analyse(self, grid: EvaluationGrid, estimator: Estimator) -> Analysis:
        samples = BiasedCouplings(SectorSamples(None, self.runs.pooled(None)[0]), grid)
        rows, warnings, autocorrelations, traces = [], [], [], []
        potentials = {}
        known = []  # ln(Z1/Z0) at the couplings that have enough round trips for it
        for number, beta in enumerate(self.run.sampling.couplings):
            states = [
                run.couplings[number] for run in self.runs.states if number < len(run.couplings)
            ]
            rates = Rates.of([state.production for state in states])
            ensemble = samples.ensembles.get(beta)
            burn_in = min((state.burn_in(self.run.chain_settings) for state in states), default=0.0)
            row, doubts = _in_target(ensemble, grid, beta, rates, burn_in)
            rows.append(row)
            warnings += doubts
            if ensemble:
                traces.append(Trace.of(ensemble.columns, SMEARED_CHARGE_COLUMN, beta=beta))
                potentials[beta] = next(s.potential for s in states if s.production.updates)
            if ensemble and row.ln_z1_over_z0 is not None and row.error is not None:
                known.append(AbsoluteValue(beta, row.ln_z1_over_z0, row.error))
                autocorrelations += ensemble.modes.rows(None, beta, rates.check_every or 1.0)

        reference, ratios, covariance = _ratios(known, grid)
        if reference != grid.reference:
            text = (
                f"there is no Z₁/Z₀ at the reference, β = {grid.reference:.6g}, so the ratios are "
                f"relative to β = {reference:.6g}."
            )
            remedy = (
                f"To make that the reference, resume with --set beta.reference={reference:.6g}."
            )
            warnings.append(Notice(Code.SUBSTITUTED, text, remedy))
        calorons = CaloronSurvey()
        if known:  # only the couplings that have a number are surveyed
            samples.ensembles = {value.point: samples.ensembles[value.point] for value in known}
            inside = samples.samples.columns["sector"] == 1
            calorons = survey_calorons(samples, samples.couplings(), reference, inside)
        results = Results(
            reference=grid.point(reference),
            ratios=ratios,
            covariance=covariance.tolist(),
            round_trips=[row.round_trips for row in rows],
            couplings=rows,
            autocorrelations=autocorrelations,
            caloron_sizes=calorons.sizes,
            sector_definitions=calorons.sector_definitions,
            estimator=estimator.name,
        )
        return Analysis(
            results,
            warnings,
            largest_error=max(math.inf if row.error is None else row.error for row in rows),
            fewest_independent=min(results.round_trips),
            absolute_values=known,
            zero_mode_shifts=calorons.zero_mode_shifts,
            traces=traces,
            potentials=potentials,
        )

    def observable_ensemble(
        self, columns: Columns, sector: int | None, observable: SampleFunction | None = None
    ) -> SectorEnsemble:
        return BiasedCouplings(SectorSamples(sector, columns), self.run.grid())
