"""The plaquette and the Polyakov loop as functions of β, with their susceptibilities."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Moments, Peak
from hpc_muca.analysis.sector_ensemble import SectorEnsemble
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import Estimate


def mean_and_susceptibility(
    name: str, volume: int, ensemble: Ensemble, betas: Sequence[float]
) -> list[Estimate]:
    """Return the mean of a column, and its variance times the number of terms that it averages."""
    centre = ensemble.columns[name].mean()  # taking it out keeps the digits of the variance
    values = ensemble.columns[name] - centre
    mean, square = ensemble.means([values, values**2], betas)
    variance = (second - first**2 for first, second in zip(mean, square, strict=True))
    return [Estimate(*(x + centre for x in mean)), Estimate(*(volume * x for x in variance))]


def peak(estimate: Estimate, grid: EvaluationGrid) -> Peak | None:
    """Return where a function on the grid's curve is largest, or None if that is at an end.

    The peak is that of a parabola through the three points around the largest value.
    """
    betas = np.array(grid.curve)
    table = np.vstack([estimate.values, estimate.jackknife])
    top = table.argmax(axis=1)
    if top.min() == 0 or top.max() == len(betas) - 1:
        return None
    below, at, above = (table[np.arange(len(table)), top + step] for step in (-1, 0, 1))
    peaks = betas[top] + (betas[1] - betas[0]) * (above - below) / (2 * (2 * at - above - below))
    error = Estimate(peaks[:1], peaks[1:, None]).errors[0]
    return Peak(**vars(grid.point(float(peaks[0]))), error=float(error))


def thermodynamics(ensemble: SectorEnsemble) -> tuple[list[Moments], Peak | None]:
    """Return the moments along the curve, or at the couplings that the chains ran at.

    In a run without a constraint, the peak of the Polyakov loop's susceptibility is returned too.
    """
    grid, sector = ensemble.grid, ensemble.samples.sector
    if not (volumes := ensemble.observables.volumes):
        return [], None
    betas = ensemble.couplings(grid.curve)
    estimates = {}
    for name, volume in volumes.items():
        pair = ensemble.evaluate(partial(mean_and_susceptibility, name, volume), betas)
        estimates[name], estimates[f"{name}_susceptibility"] = pair
    columns = {
        key: column
        for name, estimate in estimates.items()
        for key, column in ((name, estimate.values), (f"{name}_error", estimate.errors))
    }
    rows = [
        Moments(sector, grid.point(beta), {name: float(x[i]) for name, x in columns.items()})
        for i, beta in enumerate(betas)
    ]
    return rows, peak(estimates["polyakov_loop_susceptibility"], grid) if sector is None else None
