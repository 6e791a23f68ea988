"""The figures of the weights under which the chains run: W(S) and the bias potential V(Q′)."""

from collections.abc import Mapping

import numpy as np

from hpc_muca.report.canvas import Canvas
from hpc_muca.report.plots.common import ACTION, SMEARED_CHARGE, at_coupling, one_panel
from hpc_muca.report.style import series, styled
from hpc_muca.report.tables import sector_name
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.builder import Builder

_SMOOTH_POINTS = 300  # the number of points at which a smooth function is drawn


@styled
def weight_slope(builders: Mapping[int | None, Builder]) -> Canvas:
    """Draw each sector's W′(S), across its range and a little beyond."""
    caption = (
        "The slope of the multicanonical weight W(S), which acts as the coupling β at each value "
        "of the action. It should fall smoothly across the range, and is constant beyond its ends."
    )
    figure, axes = one_panel(caption, ACTION, "slope of the weight, $dW/dS$")
    for sector, builder in builders.items():
        weight = builder.weight
        margin = 0.1 * (weight.high - weight.low)
        actions = np.linspace(weight.low - margin, weight.high + margin, _SMOOTH_POINTS).tolist()
        axes.line(actions, [*map(weight.slope, actions)], series(sector or 0), sector_name(sector))
    return figure


@styled
def weight_change(builders: Mapping[int | None, Builder]) -> Canvas:
    """Draw how far each sector's W(S) is from its first guess, with a point at each knot."""
    caption = (
        "How far the multicanonical weight W(S) has moved from its first guess, up to a constant, "
        "with a point at each knot of its spline. It should be smooth, without jumps from knot to "
        "knot; its size affects the cost but not the result."
    )
    figure, axes = one_panel(caption, ACTION, "final $W(S)$ − initial $W(S)$")
    for sector, builder in builders.items():
        final, guess = builder.weight, builder.guess
        at_knots = np.subtract(final.values, guess.values)
        actions = np.linspace(final.low, final.high, _SMOOTH_POINTS).tolist()
        change = [final.value(s) - guess.value(s) - at_knots.mean() for s in actions]
        look, label = series(sector or 0), sector_name(sector)
        axes.line(actions, change, look, label)
        axes.points(final.knots, at_knots - at_knots.mean(), None, look, label)
    return figure


@styled
def bias_potentials(potentials: Mapping[float, BiasPotential]) -> Canvas:
    """Draw the charge method's bias potential V(|Q′|) at each coupling."""
    caption = (
        "The bias potential V that is added to the action so that the chain can change its "
        "topological sector. It should be smooth, and lowest where the smeared charge Q′ would "
        "otherwise be rarest."
    )
    figure, axes = one_panel(caption, SMEARED_CHARGE, "bias potential $V(|Q'|) - V(0)$")
    for number, (beta, potential) in enumerate(potentials.items()):
        charges = np.linspace(0, 1.1 * potential.highest, _SMOOTH_POINTS).tolist()
        values = [potential.value(q) - potential.value(0) for q in charges]
        axes.line(charges, values, series(number), at_coupling(beta))
    return figure
