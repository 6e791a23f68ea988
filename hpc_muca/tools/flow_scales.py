"""The scales t₀ (arXiv:1006.4518) and w₀ (arXiv:1203.4469), from the flow of many fields.

t²E(t) = 0.3 at t = t₀, and t d(t²E)/dt = 0.3 at t = w₀², with E the clover's energy density.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from hpc_muca.statistics.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt, is_reliable

_LEVEL, _FEWEST_BINS = 0.3, 10


@dataclass(frozen=True)
class FlowRow:
    flow_time: float
    t2e: float
    error: float | None  # a single field has none


@dataclass(frozen=True)
class Scale:
    """In lattice units."""

    value: float
    error: float | None


@dataclass(frozen=True)
class FlowScales:
    history: Sequence[FlowRow]
    t0: Scale | None  # if the flow reaches it
    w0: Scale | None
    warnings: Sequence[Notice]

    @property
    def reliable(self) -> bool:
        return is_reliable(self.warnings)


def _crossing(times: np.ndarray, values: np.ndarray) -> float:
    """The last time at which they rise through the level. Lattice artefacts may do so earlier."""
    spline = CubicSpline(times, values)
    rising = [t for t in spline.solve(_LEVEL, extrapolate=False) if spline(t, 1) > 0]
    return float(rising[-1]) if rising and values[-1] >= _LEVEL else np.nan


def _scale(curves: Estimate, of: Callable[[np.ndarray], float]) -> Scale | None:
    found = Estimate(np.array([of(curves.values)]), np.array([[of(x)] for x in curves.jackknife]))
    if not np.isfinite([*found.values, *found.errors]).all():
        return None
    return Scale(
        float(found.values[0]), float(found.errors[0]) if len(found.jackknife) > 1 else None
    )


def flow_scales(times: np.ndarray, energies: np.ndarray) -> FlowScales:
    """From E by field and flow time. The fields are in the order in which their chain made them."""
    t2e, count = energies * times**2, len(energies)
    time = autocorrelation_time(t2e[:, -1])
    bins = min(count // bin_length(time, time), MOST_BINS)
    labels = np.arange(count) * max(bins, min(count, 4)) // count
    sizes, curves = np.bincount(labels), Estimate(t2e[0], t2e)
    if count > 1:
        curves = Estimate.joined([Estimate.ratio(np.bincount(labels, x), sizes) for x in t2e.T])
    t0 = _scale(curves, lambda y: _crossing(times, y))
    w0 = _scale(curves, lambda y: _crossing(times, times * CubicSpline(times, y)(times, 1)) ** 0.5)
    warnings = []
    if bins < _FEWEST_BINS:
        text = f"the errors need {_FEWEST_BINS} independent fields, and have {bins}. Give more."
        warnings.append(doubt(Code.TOO_FEW_BINS, text))
    if not (t0 and w0):
        warnings.append(Notice(Code.OUT_OF_REACH, "the flow ends too early. Raise --flow-time."))
    errors = curves.errors.tolist() if count > 1 else [None] * len(times)
    rows = zip(times.tolist(), curves.values.tolist(), errors, strict=True)
    return FlowScales([FlowRow(*row) for row in rows], t0, w0, warnings)
