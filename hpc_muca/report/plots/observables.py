"""The figures of observables against the coupling, in each sector."""

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.results import Results, UserMean
from hpc_muca.report.canvas import Canvas, Panel
from hpc_muca.report.plots.common import COUPLING, columns, one_panel
from hpc_muca.report.style import TWO_COLUMNS, series, styled
from hpc_muca.report.tables import sector_name

# The label of each observable in the figure of thermodynamics.
_THERMODYNAMICS = {
    "plaquette": r"plaquette $\langle P \rangle$",
    "plaquette_susceptibility": r"susceptibility $6V\,\mathrm{var}(P)$",
    "polyakov_loop": r"Polyakov loop $\langle |L| \rangle$",
    "polyakov_loop_susceptibility": r"susceptibility $N_s^3\,\mathrm{var}(|L|)$",
}


def _sector_curve(
    axes: Panel,
    sector: int | None,
    beta: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
    is_continuous: bool,
) -> None:
    """Draw one sector's means as a band if they are continuous in β, and otherwise as points."""
    look, label = series(sector or 0), sector_name(sector)
    if is_continuous:
        axes.band(beta, value, value - error, value + error, look, label)
    else:
        axes.points(beta, value, error, look, label)


@styled
def own_observable(means: Sequence[UserMean], is_continuous: bool) -> Canvas:
    """Draw the mean of a user's observable against β, in each sector."""
    caption = (
        "The observable's mean in each sector, with one standard deviation. A difference between "
        "the sectors is the effect of one caloron."
    )
    figure, axes = one_panel(caption, COUPLING, "mean of the observable")
    for sector in dict.fromkeys(row.sector for row in means):
        rows = [row for row in means if row.sector == sector]
        beta, value, error = columns(rows, "beta", "value", "error")
        _sector_curve(axes, sector, beta, value, error, is_continuous)
    return figure


@styled
def thermodynamics(results: Results, is_continuous: bool) -> Canvas:
    """Draw the plaquette, the Polyakov loop and their susceptibilities against β."""
    caption = (
        "The plaquette P, the Polyakov loop L and their susceptibilities, with one standard "
        "deviation. The means should rise smoothly with β, and a peak in a susceptibility that "
        "stands well out of its errors marks the deconfinement transition."
    )
    figure = Canvas(caption, TWO_COLUMNS, 4.2)
    for number, (name, label) in enumerate(_THERMODYNAMICS.items(), 1):
        axes = figure.panel(2, 2, number, xlabel=COUPLING, ylabel=label)
        for facts in results.sectors:
            rows = [row for row in results.thermodynamics if row.sector == facts.sector]
            beta, value, error = np.transpose(
                [(row.point.beta, row.numbers[name], row.numbers[f"{name}_error"]) for row in rows]
            )
            _sector_curve(axes, facts.sector, beta, value, error, is_continuous)
    return figure
