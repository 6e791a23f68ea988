"""Reweighting the samples of a chain under W(S) across the whole range."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_muca.analysis import thermodynamics
from hpc_muca.analysis.calorons import Averaging, Calorons, survey
from hpc_muca.analysis.grid import EvaluationGrid, check_inside
from hpc_muca.analysis.results import Autocorrelation, Results
from hpc_muca.analysis.summary import SectorSamples, SectorSummary, Windowing
from hpc_muca.analysis.thermodynamics import Peak
from hpc_muca.analysis.views import View
from hpc_muca.estimators.shells import SLOPE, linearised, mean_of
from hpc_muca.methods.ratio import Extras, LocalIntegral
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import PLACE, Chart, Series, Table, Trace
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.statistics import quadrature, reliability
from hpc_muca.statistics.ensemble import Ensemble, LogWeight
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.modes import mode_name
from hpc_muca.statistics.notices import Code, Notice, needs_more
from hpc_muca.statistics.windows import WindowEnsemble

_CHART_POINTS = 300
_STRIDE = 5  # along the curve, at which the overlap is checked


@dataclass(frozen=True)
class MulticanonicalSummary(SectorSummary):
    peak: Peak | None  # of the Polyakov loop's susceptibility


@dataclass(frozen=True)
class Unconstrained:
    """What a run without a constraint adds to its results."""

    polyakov_peak: Peak | None


def ensemble_of(
    columns: Columns, log_weight: LogWeight, watched: Sequence[str], windows: Windowing | None
) -> Ensemble:
    if windows:
        return WindowEnsemble(columns, log_weight, watched, windows.weights)
    return Ensemble(columns, log_weight, watched)


def _too_few_bins(
    ensemble: WindowEnsemble, name: str, stretches: Sequence[tuple[float, float]]
) -> list[Notice]:
    """Each result rests only on the windows within its own stretch of β."""
    measured = SLOPE if SLOPE in ensemble.columns else "action"
    (bins, slowest), ends = min((ensemble.bins_behind(*x, measured), x) for x in stretches)
    if bins >= reliability.FEWEST_PER_ROW:
        return []
    where = " to ".join(f"{beta:.6g}" for beta in sorted(set(ends)))
    text = (
        f"{name} is too short beside the autocorrelation time of {slowest}: at β = {where} the "
        f"errors rest on only {math.floor(bins)} independent bins."
    )
    return [needs_more(Code.TOO_FEW_BINS, text, reliability.FEWEST_PER_ROW / bins)]


def _touring_doubts(ensemble: WindowEnsemble, name: str, burn_in: float) -> list[Notice]:
    """A longer run mends these, as its visits to the windows are longer too."""
    lags = {"action": ensemble.visits.common_lag(burn_in), **ensemble.touring_lags(burn_in)}
    lagging = [mode_name(mode) for mode in sorted(lags) if lags[mode] > reliability.MOST_LAG]
    if not lagging:
        return []
    text = (
        f"the walkers of {name} stay too briefly in each window to forget the one that they came "
        f"from. That biases {' and '.join(lagging)}."
    )
    return [needs_more(Code.COMMON_START, text)]


def _window_doubts(
    ensemble: WindowEnsemble, name: str, samples: SectorSamples, grid: EvaluationGrid
) -> list[Notice]:
    """Every joint needs its overlap, and every row its bins."""
    assert samples.windows
    if samples.sector is None:  # without sectors the results are means at single couplings
        stretches = [(beta, beta) for beta in map(ensemble.middle, ensemble.window_modes)]
    else:
        stretches = [(grid.reference, b) for b in grid.checked_betas if b != grid.reference]
    joints = np.geomspace(grid.beta_min, grid.beta_max, 2 * ensemble.windows + 1)
    return (
        _too_few_bins(ensemble, name, stretches)
        or _touring_doubts(ensemble, name, samples.windows.burn_in / samples.block)
        or reliability.thin_overlap(ensemble, name, joints.tolist())
    )


def _autocorrelations(ensemble: Ensemble, samples: SectorSamples) -> list[Autocorrelation]:
    """Return those of all the samples, and then that of the slowest mode in each window."""
    rows = ensemble.modes.rows(samples.sector, None, samples.block)
    if isinstance(ensemble, WindowEnsemble):
        for number in sorted(ensemble.window_modes, key=ensemble.middle):
            modes = ensemble.window_modes[number]
            own = modes.rows(samples.sector, ensemble.middle(number), samples.block)
            rows.append(max(own, key=lambda row: row.decay_time))
    return rows


def _doubts(
    ensemble: Ensemble,
    name: str,
    samples: SectorSamples,
    grid: EvaluationGrid,
    plain: Estimate,
    result: Estimate,
) -> list[Notice]:
    """`plain` is at the checked points, and the result at all. It rests on the whole range."""
    where, burn_in = (grid.checked_betas, grid.reference), samples.burn_in / samples.block
    found = reliability.doubts(ensemble, name, *where, plain, grid.checked_part(result), burn_in)
    if not found and samples.windows and isinstance(ensemble, WindowEnsemble):
        found = _window_doubts(ensemble, name, samples, grid)
    return found or reliability.thin_overlap(ensemble, name, grid.curve[_STRIDE:-1:_STRIDE])


def summarise_range(samples: SectorSamples, grid: EvaluationGrid) -> MulticanonicalSummary:
    sector, reference, betas = samples.sector, grid.reference, grid.betas
    name = "the run" if sector is None else SECTOR_NAMES[sector]
    ensemble = ensemble_of(samples.columns, grid.log_weight, grid.slow_modes, samples.windows)
    columns = ensemble.columns
    plain, ends = ensemble.log_z(grid.points, reference), (grid.beta_min, grid.beta_max)
    improved, at_ends = (
        ensemble.improved_log_z(readings, ends, grid.points, reference) if readings else None
        for readings in (samples.readings, samples.at_ends)
    )
    log_z = improved or plain
    names = "action", *grid.observables
    found = {name: ensemble.expectation(grid.series(columns, name), betas) for name in names}
    moments = thermodynamics.moments(
        columns, partial(ensemble.expectations, betas=grid.curve), grid
    )
    peaked = moments.get("polyakov_loop_susceptibility")
    averaging = Averaging.direct(partial(ensemble.expectations, betas=betas), betas, reference)
    return MulticanonicalSummary(
        log_z,
        plain,
        at_ends,
        observables={name: (mean.values, mean.errors) for name, mean in found.items()},
        leak=1 - ensemble.expectation(columns["stayed"], betas).values,
        facts=samples.facts(ensemble.round_trips, ensemble.bins),
        doubts=_doubts(ensemble, name, samples, grid, grid.checked_part(plain), log_z),
        trace=Trace.of("no constraint" if sector is None else name, columns),
        thermodynamics=thermodynamics.rows(moments, sector, grid.curve, grid),
        autocorrelations=_autocorrelations(ensemble, samples),
        calorons=survey(columns, averaging, grid) if sector else Calorons(),
        peak=peaked and thermodynamics.peak(peaked, grid),
    )


def integrate_reweighted(
    samples: SectorSamples, parts: list[np.ndarray], grid: EvaluationGrid
) -> LocalIntegral:
    names = [f"part {n}" for n in range(len(parts))]
    columns = {**samples.columns, SLOPE: linearised(parts), **dict(zip(names, parts, strict=True))}
    ensemble = ensemble_of(columns, grid.log_weight, [*grid.slow_modes, SLOPE], samples.windows)
    betas = ensemble.integration_points(grid.beta_min, grid.beta_max)
    average = partial(ensemble.expectations, betas=betas)
    slopes = mean_of(average, [ensemble.columns[name] for name in names])
    ratio = slopes.mapped(quadrature.integration(betas, grid.points, grid.reference))
    plain = ensemble.log_z(grid.checked_betas, grid.reference)
    doubts = _doubts(ensemble, SECTOR_NAMES[1], samples, grid, plain, ratio)
    times = [row for row in _autocorrelations(ensemble, samples) if row.mode == SLOPE]
    return LocalIntegral(ratio, doubts, Extras(), times)


def unconstrained_table(results: Results, peak: Peak | None) -> Table:
    columns = [(header, f"point.{name}", form) for header, name, form in PLACE]
    for header, name, form in (
        ("plaquette", "plaquette", ".6f"),
        ("|Polyakov|", "polyakov_loop", ".4f"),
        ("its suscept.", "polyakov_loop_susceptibility", ".4f"),
    ):
        columns += [(header, f"numbers.{name}", form), ("error", f"numbers.{name}_error", form)]
    return Table.of(
        "without a sector constraint",
        results.thermodynamics[::5],
        columns,
        peak and f"the Polyakov susceptibility peaks at β = {peak.beta:.4f} ± {peak.error:.4f}",
        f"round trips: {results.round_trips[0]}",
    )


def weight_charts(builders: Mapping[str, Builder]) -> list[Chart]:
    """From each chain's label and builder."""
    slopes, changes = [], []
    for label, builder in builders.items():
        final, guess = builder.weight, builder.guess
        margin = 0.1 * (final.high - final.low)
        wide = np.linspace(final.low - margin, final.high + margin, _CHART_POINTS).tolist()
        slopes.append(Series(wide, [*map(final.slope, wide)], label=label))
        at_knots = np.subtract(final.values, guess.values)
        actions = np.linspace(final.low, final.high, _CHART_POINTS).tolist()
        change = [final.value(s) - guess.value(s) - at_knots.mean() for s in actions]
        changes.append(Series(actions, change, label=label))
        at_knots -= at_knots.mean()
        changes.append(Series(final.knots.tolist(), at_knots.tolist(), [0] * len(at_knots), label))
    change_label = "final $W$ − initial $W$, less its mean"
    return [
        Chart("weight_slope", "W′, the local β.", "$S$", "$W'(S)$", slopes),
        Chart("weight_change", "How far W is from its first guess.", "$S$", change_label, changes),
    ]


class RangeView(View):
    def __init__(self, ensemble: Ensemble, beta_min: float, beta_max: float) -> None:
        self._ensemble, self._ends = ensemble, (beta_min, beta_max)

    def _values(self, beta: float) -> np.ndarray:
        columns = self._ensemble.columns
        return self.moving(columns, beta) if self.moving else columns["observable"]

    def means(self, betas: Sequence[float]) -> tuple[Estimate, list[Notice]]:
        check_inside(betas, *self._ends)
        means = self._ensemble.expectation(self._values, betas)
        short = reliability.too_short(self._ensemble, "this chain")
        if not short and isinstance(self._ensemble, WindowEnsemble):
            short = _too_few_bins(self._ensemble, "this chain", [(beta, beta) for beta in betas])
        return means, short or reliability.thin_overlap(self._ensemble, "this chain", betas)

    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        check_inside([beta], *self._ends)
        columns = self._ensemble.columns | {"observable": self._values(beta)}
        return columns, self._ensemble.weights(beta)
