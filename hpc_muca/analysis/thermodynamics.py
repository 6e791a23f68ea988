"""The plaquette and the Polyakov loop as functions of β, with their susceptibilities."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import Columns

Averager = Callable[[list[np.ndarray]], list[Estimate]]


def moments(columns: Columns, average: Averager, question: Question) -> dict[str, Estimate]:
    """Each observable's mean, and its variance times its volume."""
    found = {}
    for name, volume in question.volumes.items():
        centre = columns[name].mean()
        mean, square = average([columns[name] - centre, (columns[name] - centre) ** 2])
        found[name] = Estimate(*(x + centre for x in mean))
        variances = (b - a**2 for a, b in zip(mean, square, strict=True))
        found[f"{name}_susceptibility"] = Estimate(*(volume * x for x in variances))
    return found


def rows(found: dict[str, Estimate], betas: Sequence[float], question: Question) -> list[dict]:
    table: list[dict[str, Any]] = [question.point(beta) for beta in betas] if found else []
    for name, estimate in found.items():
        for row, value, error in zip(table, estimate.values, estimate.errors, strict=True):
            row |= {name: float(value), f"{name}_error": float(error)}
    return table


def peak(estimate: Estimate, question: Question) -> dict[str, Any] | None:
    """Where a function on the question's curve is largest, unless that is at an end."""
    betas, table = np.array(question.curve), np.vstack([estimate.values, estimate.jackknife])
    top = table.argmax(axis=1)
    if top.min() == 0 or top.max() == len(betas) - 1:
        return None
    below, at, above = (table[np.arange(len(table)), top + step] for step in (-1, 0, 1))
    places = betas[top] + (betas[1] - betas[0]) * (above - below) / (2 * (2 * at - above - below))
    error = Estimate(places[:1], places[1:, None]).errors[0]
    return question.point(float(places[0])) | {"error": float(error)}
