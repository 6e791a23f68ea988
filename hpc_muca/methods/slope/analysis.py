"""ln_ratio = −∫ D dβ, from the slope D = ⟨S⟩₁ − ⟨S⟩₀ at a few couplings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.analysis import thermodynamics
from hpc_muca.analysis.calorons import Averaging, Calorons, survey
from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Autocorrelation, Moments, Point
from hpc_muca.analysis.summary import SectorSamples, SectorSummary
from hpc_muca.analysis.views import PointView
from hpc_muca.estimators.shells import SLOPE, linearised
from hpc_muca.methods.ratio import Extras, LocalIntegral
from hpc_muca.methods.slope.nodes import Node, node_doubts
from hpc_muca.physics.samples import Columns
from hpc_muca.report.exhibits import Chart, Series, Trace
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.statistics import quadrature
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Notice
from hpc_muca.statistics.quadrature import CUBIC, LINEAR


@dataclass(frozen=True)
class SlopeSummary(SectorSummary):
    actions: list[Estimate]  # ⟨S⟩ at each coupling


@dataclass(frozen=True)
class SlopeRow(Point):
    action_difference: float
    error: float


@dataclass(frozen=True)
class Slopes:
    """What the method adds to its results."""

    slopes: Sequence[SlopeRow]


def _autocorrelations(nodes: Sequence[Node], samples: SectorSamples) -> list[Autocorrelation]:
    return [row for n in nodes for row in n.modes.rows(samples.sector, n.beta, samples.block)]


def _along_masses(
    log_z: Estimate, nodes: Sequence[Node], rule: np.ndarray, grid: EvaluationGrid
) -> Estimate:
    """With the masses' term integrated over ln m itself, in place of its part in the slopes.

    The rounding in a table of masses makes dm/dβ at a few couplings a poor guide to the rest.
    """
    couplings = [node.beta for node in nodes]
    for column, flavour, sites in (term for term in grid.mass_terms if term.flavour.moves):
        where = couplings, grid.points, grid.reference
        exact = quadrature.integration_over(flavour.log_mass, *where)
        exact *= [*map(flavour.mass, couplings)]
        weights = flavour.power * sites * (exact + rule * [*map(flavour.slope, couplings)])
        log_z = log_z.minus(Estimate.independent([n.mean(column) for n in nodes]).mapped(-weights))
    return log_z


def summarise_nodes(
    samples: SectorSamples, grid: EvaluationGrid, couplings: Sequence[float]
) -> SlopeSummary:
    assert samples.sector is not None
    how = samples.columns, samples.readings, grid.slow_modes, grid.conjugate
    nodes = [Node(beta, *how) for beta in couplings]
    name, ends = SECTOR_NAMES[samples.sector], samples.at_ends
    action = Estimate.independent([node.action for node in nodes])
    plain = Estimate.independent([node.plain for node in nodes])
    rule = quadrature.integration(couplings, grid.points, grid.reference)

    def at_nodes(column: str) -> Estimate:
        return Estimate.independent([node.mean(column) for node in nodes])

    def observable(column: str) -> tuple[np.ndarray, np.ndarray]:
        return quadrature.interpolated(at_nodes(column), couplings, grid.betas)

    def moments(node: Node) -> list[Moments]:
        found = thermodynamics.moments(node.columns, lambda xs: [*map(node.mean_of, xs)], grid)
        return thermodynamics.rows(found, samples.sector, [node.beta], grid)

    def average(columns: list[np.ndarray]) -> list[Estimate]:
        return [Estimate.independent([n.mean_of(x[n.rows]) for n in nodes]) for x in columns]

    to_rows = quadrature.interpolation(couplings, grid.betas, CUBIC)
    averaging = Averaging(average, couplings, grid.betas, to_rows, grid.reference)
    return SlopeSummary(
        _along_masses(action.mapped(rule), nodes, rule, grid),
        _along_masses(plain.mapped(rule), nodes, rule, grid),
        Estimate.independent([n.improved(ends) for n in nodes]).mapped(rule) if ends else None,
        observables={column: observable(column) for column in ("action", *grid.observables)},
        leak=1
        - at_nodes("stayed").mapped(quadrature.interpolation(couplings, grid.betas, LINEAR)).values,
        facts=samples.facts(0, len(action.jackknife)),
        doubts=node_doubts(nodes, name, rule[grid.checked], samples.burn_in / samples.block),
        trace=Trace.of(name, samples.columns),
        thermodynamics=[row for node in nodes for row in moments(node)],
        autocorrelations=_autocorrelations(nodes, samples),
        calorons=survey(samples.columns, averaging, grid) if samples.sector else Calorons(),
        actions=[node.action for node in nodes],
    )


def slope_extras(
    couplings: Sequence[float], slopes: np.ndarray, errors: np.ndarray, grid: EvaluationGrid
) -> Extras:
    label = r"$\langle S \rangle_1 - \langle S \rangle_0$"
    label += " with the masses' term" * (grid.conjugate != "action")
    points = Series(couplings, slopes.tolist(), errors.tolist())
    return Extras(
        quadrature.error_covariance(couplings, slopes, errors, grid.points, grid.reference),
        Slopes(grid.rows(SlopeRow, couplings, action_difference=slopes, error=errors)),
        [Chart("slopes", "The slopes whose integral is the ratio.", r"$\beta$", label, [points])],
        quadrature.best_new_node(couplings, slopes, errors),
    )


def integrate_nodes(
    samples: SectorSamples,
    parts: list[np.ndarray],
    grid: EvaluationGrid,
    couplings: Sequence[float],
) -> LocalIntegral:
    """The local estimator's D takes the place of S, in its bins and in all its checks."""
    series = np.zeros(len(parts[0]))
    for beta in couplings:
        here = samples.columns["beta"] == beta
        series[here] = linearised([part[here] for part in parts])
    columns = {**samples.columns, SLOPE: series}
    nodes = [Node(beta, columns, None, grid.slow_modes, SLOPE) for beta in couplings]
    slopes = Estimate.independent([node.action for node in nodes])
    rule = quadrature.integration(couplings, grid.points, grid.reference)
    return LocalIntegral(
        slopes.mapped(rule),
        node_doubts(nodes, SECTOR_NAMES[1], rule[grid.checked], samples.burn_in / samples.block),
        slope_extras(couplings, slopes.values, slopes.errors, grid),
        [row for row in _autocorrelations(nodes, samples) if row.mode == SLOPE],
    )


class SlopeView(PointView):
    def _mean(self, beta: float) -> tuple[Estimate, list[Notice]]:
        node = Node(beta, self._columns, None, self._watched)
        return node.mean("observable"), node_doubts([node], "this chain", np.ones((1, 1)))

    def weighted(self, beta: float) -> tuple[Columns, np.ndarray]:
        columns = Node(self._sampled(beta), self._columns).columns
        return columns, np.ones(len(columns["beta"]))
