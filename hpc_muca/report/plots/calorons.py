"""The figures of the caloron: the action D that it adds, its profile and its size."""

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.calorons import NEAR_CUTOFF
from hpc_muca.analysis.results import LocalFacts, SizeRow, SlopeRow
from hpc_muca.report.canvas import Canvas
from hpc_muca.report.plots.common import COUPLING, EXTRA_ACTION, at_coupling, columns, one_panel
from hpc_muca.report.style import FAINT, ON_BAND, TWO_COLUMNS, series, styled


@styled
def slopes(rows: Sequence[SlopeRow], masses_move: bool) -> Canvas:
    """Draw ⟨S⟩₁ − ⟨S⟩₀ at the slope method's couplings.

    `masses_move` says that the quark masses depend on β, which adds a term to the slope.
    """
    term = " It includes a term from the change of the quark masses with β." if masses_move else ""
    caption = (
        "The extra action D that a caloron brings, whose integral over β is the fall of "
        f"ln(Z₁/Z₀).{term} It should change slowly, so that these few couplings are enough."
    )
    label = r"slope $D = -d\,\ln(Z_1/Z_0)\,/\,d\beta$" if masses_move else EXTRA_ACTION
    figure, axes = one_panel(caption, COUPLING, label)
    beta, value, error = columns(rows, "beta", "action_difference", "error")
    axes.points(beta, value, error if error.any() else None)
    return figure


@styled
def plateau(local: LocalFacts) -> Canvas:
    """Draw the local estimator's action difference against the size of its radial filters."""
    caption = (
        "The extra action D of a caloron, as the region in which it is measured is made smaller or "
        "larger than the one used for the result. From 1 on, the points should stay in the band "
        "within their black error bars, which shows that the region holds the whole caloron."
    )
    figure, axes = one_panel(caption, "radius of the region / radius used", EXTRA_ACTION)
    factor, value, error, change_error = columns(
        local.plateau, "factor", "action_difference", "error", "change_error"
    )
    ends, chosen = factor[[0, -1]] + [-0.04, 0.04], np.repeat(value[factor == 1], 2)
    bound = local.bias_bound * abs(chosen)
    axes.band(ends, chosen, chosen - bound, chosen + bound, label="result, with systematic error")
    axes.points(
        factor, value, error, FAINT, "statistical error", "error of D", elinewidth=3, capsize=0
    )
    axes.points(
        factor, value, change_error, ON_BAND, "error of the change from 1", "error of the change"
    )
    axes.margins(x=0)
    return figure


@styled
def profile(local: LocalFacts) -> Canvas:
    """Draw the caloron's action and charge densities, and mark the radii of the filters."""
    caption = (
        "The densities of action and of topological charge around the caloron after the gradient "
        "flow, summed over time and less their background, on an axis that is linear near zero and "
        "logarithmic above. Both should have fallen almost to zero at the last dotted line."
    )
    figure = Canvas(caption, TWO_COLUMNS, 2.5)
    distance = "distance from the caloron, $r$ [$1/T$]"
    for number, name in enumerate(("action", "charge"), 1):
        axes = figure.panel(1, 2, number, xlabel=distance, ylabel=f"{name} density [$T^3$]")
        radius, value, error = columns(local.profile, "radius", name, f"{name}_error")
        axes.points(radius, value, error)
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(abs(value).max() / 300)))
        axes.mark(local.radii, "radii within which the local estimator measures")
    return figure


@styled
def sizes(rows: Sequence[SizeRow]) -> Canvas:
    """Draw the distribution of the calorons' sizes at the first, middle and last coupling."""
    caption = (
        "The distribution of the calorons' radii after the gradient flow; the last bin also holds "
        "all larger ones. Few should lie left of the dotted line, where the lattice is too coarse "
        "to resolve them."
    )
    figure, axes = one_panel(caption, r"radius of the caloron, $\rho\,/\,a$", "share of calorons")
    shown = [rows[n] for n in np.unique(np.linspace(0, len(rows) - 1, 3).round().astype(int))]
    for number, row in enumerate(shown):
        look, place = series(number), (number + 1) / (len(shown) + 1)
        axes.bins(row.shares, row.edges, row.share_errors, look, at_coupling(row.beta), place)
    axes.mark([NEAR_CUTOFF], rf"$\rho = {NEAR_CUTOFF:g}\,a$")
    return figure
