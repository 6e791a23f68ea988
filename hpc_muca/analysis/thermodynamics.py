"""The plaquette and the Polyakov loop as functions of β, with their susceptibilities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.analysis.results import Moments, Point
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.estimate import Averager, Estimate


def moments(columns: Columns, average: Averager, grid: EvaluationGrid) -> dict[str, Estimate]:
    """Each observable's mean, and its variance times its volume."""
    found = {}
    for name, volume in grid.volumes.items():
        centre = columns[name].mean()
        mean, square = average([columns[name] - centre, (columns[name] - centre) ** 2])
        found[name] = Estimate(*(x + centre for x in mean))
        variances = (b - a**2 for a, b in zip(mean, square, strict=True))
        found[f"{name}_susceptibility"] = Estimate(*(volume * x for x in variances))
    return found


def rows(
    found: dict[str, Estimate], sector: int | None, betas: Sequence[float], grid: EvaluationGrid
) -> list[Moments]:
    columns: dict[str, np.ndarray] = {}
    for name, estimate in found.items():
        columns |= {name: estimate.values, f"{name}_error": estimate.errors}
    return [
        Moments(sector, grid.point(beta), {name: float(x[i]) for name, x in columns.items()})
        for i, beta in enumerate(betas if found else ())
    ]


@dataclass(frozen=True)
class Peak(Point):
    error: float  # of β


def peak(estimate: Estimate, grid: EvaluationGrid) -> Peak | None:
    """Where a function on the grid's curve is largest, unless that is at an end."""
    betas, table = np.array(grid.curve), np.vstack([estimate.values, estimate.jackknife])
    top = table.argmax(axis=1)
    if top.min() == 0 or top.max() == len(betas) - 1:
        return None
    below, at, above = (table[np.arange(len(table)), top + step] for step in (-1, 0, 1))
    places = betas[top] + (betas[1] - betas[0]) * (above - below) / (2 * (2 * at - above - below))
    error = Estimate(places[:1], places[1:, None]).errors[0]
    return Peak(**vars(grid.point(float(places[0]))), error=float(error))
