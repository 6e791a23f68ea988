"""The charts of what a method has built or measured on the way: W(S), V(Q′), and the slopes."""

from collections.abc import Iterator, Mapping

import numpy as np

from hpc_muca.report.exhibits import Chart, Series
from hpc_muca.report.tables import sector_name
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import Builder
from hpc_muca.study.merging import Part

_POINTS = 300


def _weight_charts(builders: Mapping[int | None, Builder]) -> list[Chart]:
    """Show each sector's W′, and how far its W has moved from the first guess."""
    slopes, changes = [], []
    for sector, builder in builders.items():
        final, guess, label = builder.weight, builder.guess, sector_name(sector)
        margin = 0.1 * (final.high - final.low)
        wide = np.linspace(final.low - margin, final.high + margin, _POINTS).tolist()
        slopes.append(Series(wide, [*map(final.slope, wide)], label=label))
        at_knots = np.subtract(final.values, guess.values)
        actions = np.linspace(final.low, final.high, _POINTS).tolist()
        change = [final.value(s) - guess.value(s) - at_knots.mean() for s in actions]
        changes.append(Series(actions, change, label=label))
        at_knots -= at_knots.mean()
        changes.append(Series(final.knots.tolist(), at_knots.tolist(), [0] * len(at_knots), label))
    change_label = "final $W$ − initial $W$, less its mean"
    return [
        Chart("weight_slope", "W′, the local β.", "$S$", "$W'(S)$", slopes),
        Chart("weight_change", "How far W is from its first guess.", "$S$", change_label, changes),
    ]


def _bias_chart(potentials: Mapping[float, BiasPotential]) -> Chart:
    series = []
    for beta, potential in potentials.items():
        charges = np.linspace(0, 1.1 * potential.highest, _POINTS).tolist()
        values = [potential.value(q) - potential.value(0) for q in charges]
        series.append(Series(charges, values, label=f"β = {beta:.6g}"))
    return Chart("bias", "The bias V.", "$|Q'|$", "$V(|Q'|) - V(0)$", series)


def method_charts(part: Part) -> Iterator[Chart]:
    """Yield the charts for which the analysis of these runs has the data."""
    analysis = part.analysis
    if analysis.builders:
        yield from _weight_charts(analysis.builders)
    if analysis.potentials:
        yield _bias_chart(analysis.potentials)
    if slopes := analysis.results.slopes:
        label = r"$\langle S \rangle_1 - \langle S \rangle_0$"
        if part.description.theory.observables.masses_move:
            label += " with the masses' term"
        points = Series(
            *np.transpose([(r.beta, r.action_difference, r.error) for r in slopes]).tolist()
        )
        yield Chart(
            "slopes", "The slopes whose integral is the ratio.", r"$\beta$", label, [points]
        )
