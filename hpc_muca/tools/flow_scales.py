"""The scales t₀ (arXiv:1006.4518) and w₀ (arXiv:1203.4469), from the gradient flow of many fields.

t²E(t) = 0.3 at t = t₀, and t d(t²E)/dt = 0.3 at t = w₀², where E is the mean energy density in the
clover definition. All numbers are in lattice units, and their errors come from a jackknife.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from hpc_muca.statistics.bins import MOST_BINS, autocorrelation_time, bin_length
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.statistics.notices import Code, Notice, doubt, is_reliable

_REFERENCE_VALUE = 0.3  # the value that defines both scales
_FEWEST_BINS = 10  # the number of independent bins that reliable errors need


@dataclass(frozen=True)
class FlowRow:
    """The mean of t²E over the fields, at one flow time t."""

    flow_time: float
    t2e: float
    error: float | None  # None if there is only one field


@dataclass(frozen=True)
class Scale:
    """The value of t₀/a² or of w₀/a."""

    value: float
    error: float | None  # None if there is only one field


@dataclass(frozen=True)
class FlowScales:
    """The curve t²E(t) of an ensemble, and the two scales that follow from it."""

    history: Sequence[FlowRow]
    t0: Scale | None  # None if the flow ends before t₀
    w0: Scale | None  # None if the flow ends before w₀²
    warnings: Sequence[Notice]

    @property
    def reliable(self) -> bool:
        """Return whether none of the warnings casts doubt on the result."""
        return is_reliable(self.warnings)


def _crossing(times: np.ndarray, values: np.ndarray) -> float:
    """Return the last time at which the values rise through 0.3, or NaN if they end below it.

    The last one counts, because lattice artefacts may cause an earlier crossing.
    """
    spline = CubicSpline(times, values)
    rising = [t for t in spline.solve(_REFERENCE_VALUE, extrapolate=False) if spline(t, 1) > 0]
    return float(rising[-1]) if rising and values[-1] >= _REFERENCE_VALUE else np.nan


def _scale(t2e: Estimate, scale_of: Callable[[np.ndarray], float]) -> Scale | None:
    """Apply `scale_of` to the curve t²E(t) and to each of its jackknife replicas.

    Return None if any of them does not reach the scale.
    """
    value = scale_of(t2e.values)
    replicas = np.array([[scale_of(curve)] for curve in t2e.jackknife])
    error = float(Estimate(np.array([value]), replicas).errors[0])
    if not np.isfinite([value, error]).all():
        return None
    return Scale(value, error if len(replicas) > 1 else None)


def flow_scales(times: np.ndarray, energies: np.ndarray) -> FlowScales:
    """Return t²E(t), t₀ and w₀ of an ensemble.

    `energies` holds E, with one row for each field and one column for each of the flow `times`.
    The fields must be in the order in which their chain made them, since neighbours are binned.
    """
    t2e = energies * times**2
    fields = len(energies)
    tau = autocorrelation_time(t2e[:, -1])
    bins = min(fields // bin_length(tau, tau), MOST_BINS)
    if fields > 1:
        # With too few independent bins, up to four shorter ones still give a rough error.
        labels = np.arange(fields) * max(bins, min(fields, 4)) // fields
        sizes = np.bincount(labels)
        mean = Estimate.side_by_side([Estimate.ratio(np.bincount(labels, x), sizes) for x in t2e.T])
    else:
        mean = Estimate(t2e[0], t2e)
    t0 = _scale(mean, lambda y: _crossing(times, y))
    w0 = _scale(mean, lambda y: _crossing(times, times * CubicSpline(times, y)(times, 1)) ** 0.5)
    warnings = []
    if bins < _FEWEST_BINS:
        text = f"the errors need {_FEWEST_BINS} independent fields, and have {bins}."
        remedy = (
            "Give hpc-muca measure more fields, or fields that lie further apart in their chain."
        )
        warnings.append(doubt(Code.TOO_FEW_BINS, text, remedy))
    if t0 is None or w0 is None:
        missing = " and ".join(name for name, scale in (("t0", t0), ("w0", w0)) if scale is None)
        text = f"the gradient flow ends too early to give {missing}."
        remedy = f"Repeat the command with a longer flow, such as --flow-time {2 * times[-1]:g}."
        warnings.append(Notice(Code.OUT_OF_REACH, text, remedy))
    errors = mean.errors.tolist() if fields > 1 else [None] * len(times)
    history = list(map(FlowRow, times.tolist(), mean.values.tolist(), errors))
    return FlowScales(history, t0, w0, warnings)
