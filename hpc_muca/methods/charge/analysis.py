"""The samples at one coupling: Z1/Z0 = Σ exp(V) [n = 1] / Σ exp(V) [n = 0]."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.calorons import Averaging, Calorons, survey
from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Autocorrelation, Matrix, Point, Rates, RatioRow
from hpc_muca.analysis.views import PointView
from hpc_muca.errors import InputError
from hpc_muca.methods.charge.bias import BiasPotential
from hpc_muca.methods.charge.sampler import COLUMN
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import Chart, Series, Trace
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics import reliability
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import TINY, Estimate
from hpc_muca.statistics.notices import Code, Notice, needs_more
from hpc_muca.statistics.reliability import (
    CORRELATED,
    DRIFTING,
    FEWEST_PER_ROW,
    neighbour_correlation,
    slow_mode,
)

_FEWEST_FOR_A_NUMBER = 2  # round trips
_CHART_POINTS = 300


@dataclass(frozen=True, kw_only=True)
class CouplingRow(Point):
    round_trips: int
    ln_z1_over_z0: float | None = None  # these are all known, or none is
    error: float | None = None
    samples: int | None = None
    bins: int | None = None
    share_in_sectors: Sequence[float] | None = None
    rates: Rates


@dataclass(frozen=True)
class Couplings:
    """What the method adds to its results."""

    couplings: Sequence[CouplingRow]


class CouplingSummary(NamedTuple):
    row: CouplingRow
    doubts: list[Notice]
    trace: Trace | None
    autocorrelations: Sequence[Autocorrelation] = ()
    ensemble: Ensemble | None = None  # if it gives a number


def _log_weight(samples: Columns, beta: float, origin: float) -> np.ndarray:
    """Undoing V stays at the samples' own coupling, whatever `beta` is."""
    return samples["weight"].copy()


def coupling_ensemble(samples: Columns, beta: float, watched: Sequence[str]) -> Ensemble | None:
    """With each visit as a walker of its own."""
    columns = {name: x[samples["beta"] == beta] for name, x in samples.items()}
    if len(columns.get("beta", ())) < 2:
        return None
    chains = np.stack([columns["walker"], columns["visit"]])
    walkers = np.unique(chains, axis=1, return_inverse=True)[1].ravel()
    return Ensemble(columns | {"walker": walkers}, _log_weight, [COLUMN, *watched])


def _thin_overlap(
    ensemble: Ensemble, name: str, beta: float, sectors: Sequence[int]
) -> list[Notice]:
    among = (ensemble.columns["sector"] == n for n in sectors)
    text = (
        f"{name} owes the weight of a sector to a few round trips. A new run with more "
        "charge.smearing, and with no charge.bias, may do better."
    )
    is_thin = any(reliability.is_thin(ensemble, beta, COLUMN, x, FEWEST_PER_ROW) for x in among)
    return [needs_more(Code.THIN_OVERLAP, text)] * is_thin


def _doubts(
    ensemble: Ensemble, name: str, beta: float, ratio: Estimate, burn_in: float
) -> list[Notice]:
    short = reliability.too_short(ensemble, name, burn_in)
    if found := short or _thin_overlap(ensemble, name, beta, SECTORS):
        return found
    sectors = ensemble.columns["sector"]
    drift = ensemble.drift(*(ensemble.weights(beta) * (sectors == n) for n in (1, 0)))
    is_slow = neighbour_correlation(ratio.deviations[:, 0]) > CORRELATED
    return [slow_mode(name)] if is_slow or abs(drift) > DRIFTING * ratio.errors[0] else []


def summarise_coupling(
    samples: Columns, point: Point, rates: Rates, watched: Sequence[str], burn_in: float
) -> CouplingSummary:
    """Each walker has discarded at least `burn_in` updates."""
    name, ensemble = f"β = {point.beta:.6g}", coupling_ensemble(samples, point.beta, watched)
    trips = ensemble.round_trips if ensemble else 0
    row = CouplingRow(point.beta, point.t_over_tc, round_trips=trips, rates=rates)
    trace = Trace.of(name, ensemble.columns, COLUMN, "$|Q'|$") if ensemble else None
    if not ensemble or trips < _FEWEST_FOR_A_NUMBER:
        text = f"{name} has made {trips} round trips between the sectors, so it has no Z1/Z0."
        return CouplingSummary(row, [needs_more(Code.TOO_FEW_ROUND_TRIPS, text)], trace)
    sectors = ensemble.columns["sector"]
    zero, one = (ensemble.expectation(sectors == n, [point.beta]) for n in SECTORS)
    ratio = Estimate(
        *(np.log(np.maximum(a, TINY) / np.maximum(b, TINY)) for a, b in zip(one, zero, strict=True))
    )
    row = replace(
        row,
        ln_z1_over_z0=float(ratio.values[0]),
        error=float(ratio.errors[0]),
        samples=len(sectors),
        bins=ensemble.bins,
        share_in_sectors=[float(np.mean(sectors == n)) for n in SECTORS],
    )
    block = rates.check_every or 1.0
    doubts = _doubts(ensemble, name, point.beta, ratio, burn_in / block)
    return CouplingSummary(
        row, doubts, trace, ensemble.modes.rows(None, point.beta, block), ensemble
    )


def survey_calorons(
    summaries: Sequence[CouplingSummary], reference: float, grid: EvaluationGrid
) -> Calorons:
    ensembles = {s.row.beta: s.ensemble for s in summaries if s.ensemble}
    if not (ensembles and grid.definition):
        return Calorons()
    tables = [ensemble.columns for ensemble in ensembles.values()]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    def mean(series: np.ndarray) -> Estimate:
        parts = (e.expectation(series[columns["beta"] == b], [b]) for b, e in ensembles.items())
        return Estimate.independent([*parts])

    averaging = Averaging.direct(lambda series: [*map(mean, series)], [*ensembles], reference)
    return survey(columns, averaging, grid, columns["sector"] == 1)


def ratios_between(
    known: Sequence[AbsoluteValue], grid: EvaluationGrid
) -> tuple[Point, list[RatioRow], Matrix]:
    """Relative to the reference if it has a number, and else to the first coupling that has."""
    if not known:
        return grid.point(grid.reference), [], []
    origin = next((value for value in known if value.point == grid.reference), known[0])
    others = [value for value in known if value is not origin]
    covariance = np.diag([other.error**2 for other in others]) + origin.error**2
    rows = [
        RatioRow(beta, grid.temperature(beta), value - origin.value, float(variance**0.5))
        for (beta, value, _), variance in zip(others, np.diag(covariance), strict=True)
    ]
    return grid.point(origin.point), rows, covariance.tolist()


def bias_chart(potentials: Mapping[str, BiasPotential]) -> Chart:
    series = []
    for label, potential in potentials.items():
        charges = np.linspace(0, 1.1 * potential.highest, _CHART_POINTS).tolist()
        series.append(
            Series(charges, [potential.value(q) - potential.value(0) for q in charges], label=label)
        )
    return Chart("bias", "The bias V.", "$|Q'|$", "$V(|Q'|) - V(0)$", series)


class ChargeView(PointView):
    def __init__(self, columns: Columns, watched: Sequence[str], sector: int | None) -> None:
        chosen = columns["sector"] >= 0 if sector is None else columns["sector"] == sector
        super().__init__({**columns, "chosen": chosen}, watched)
        self._sectors = (sector or 0,)  # Q = 0 has nearly all the weight

    def _ensemble(self, beta: float) -> Ensemble:
        ensemble = coupling_ensemble(self._columns, self._sampled(beta), self._watched)
        if not (ensemble and ensemble.round_trips and ensemble.columns["chosen"].any()):
            raise InputError(f"no round trip at β = {beta:.6g} has been to that sector yet.")
        return ensemble

    def _mean(self, beta: float) -> tuple[Estimate, list[Notice]]:
        ensemble = self._ensemble(beta)
        chosen, values = (ensemble.columns[name] for name in ("chosen", "observable"))
        total, share = ensemble.expectations([chosen * values, chosen], [beta])
        name = f"β = {beta:.6g}"
        short = reliability.too_short(ensemble, name)
        return total.over(share), short or _thin_overlap(ensemble, name, beta, self._sectors)

    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        ensemble = self._ensemble(beta)
        return ensemble.columns, ensemble.weights(beta) * ensemble.columns["chosen"]

    def ensemble_name(self, sector: int | None, beta: float) -> str:
        return super().ensemble_name(None, beta)
