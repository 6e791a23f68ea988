"""One number from several lattices, by a line in 1/Nt², and what another form would give."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_muca.study.absolute import Fit

_NATURAL = 0.6  # the 1/Nt⁴ term on the coarsest lattice, as a share of its whole artefact
_SIGNIFICANT = (2.0, 3.0)  # standard deviations, between which a measured shift comes to count
_WORSE_FIT = 4.0  # a rise in χ²


@dataclass(frozen=True)
class Forms:
    """How the limit moves under other forms. Each is None where the lattices do not allow it."""

    with_quartic: float | None
    without_coarsest: float | None
    linear_in_chi: float | None


class Line(NamedTuple):
    weights: np.ndarray  # of each lattice in the limit
    slope: float
    fit: Fit
    forms: Forms
    form_error: float


def _solver(x: np.ndarray, errors: np.ndarray, degree: int = 1) -> np.ndarray:
    """From the values to the coefficients of their polynomial."""
    return np.linalg.pinv(np.vander(x, degree + 1, increasing=True) / errors[:, None]) / errors


def limit_weights(nts: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of each lattice in the limit."""
    return _solver((nts.min() / nts) ** 2, errors)[0]


def _chi_squared(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> float:
    limit, slope = _solver(x, errors) @ values
    return float((((limit + slope * x - values) / errors) ** 2).sum())


def _in_chi(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> float | None:
    """The logarithm of the limit of χ itself, if that is positive and fits about as well."""
    chi = np.exp(values - values.max())
    limit = _solver(x, chi * errors)[0] @ chi
    fits = _chi_squared(x, chi, chi * errors) <= _chi_squared(x, values, errors) + _WORSE_FIT
    return math.log(limit) + values.max() if limit > 0 and fits else None


def _quartic_error(prior: float, shift: float, noise: float) -> float:
    """The rms shift, from what is natural and what the lattices show, or theirs if significant.

    The measured shift alone would be mostly noise, and so too small as often as not.
    """
    trust = prior**2 / (prior**2 + noise**2)
    expected = math.sqrt((trust * shift) ** 2 + trust * noise**2)
    return max(expected, abs(shift) * float(np.interp(abs(shift) / noise, _SIGNIFICANT, (0, 1))))


def extrapolate(nts: np.ndarray, values: np.ndarray, errors: np.ndarray, is_log: bool) -> Line:
    x = (nts.min() / nts) ** 2
    weights, slopes = _solver(x, errors)
    limit, artefact = float(weights @ values), float(slopes @ values)
    prior = _NATURAL * math.hypot(artefact, np.linalg.norm(slopes * errors)) * abs(weights @ x**2)
    error, quartic, finer = prior, None, None
    if len(x) > 2:
        change, kept = _solver(x, errors, 2)[0] - weights, x < 1
        quartic = float(change @ values)
        finer = float(_solver(x[kept], errors[kept])[0] @ values[kept]) - limit
        error = _quartic_error(prior, quartic, float(np.linalg.norm(change * errors)))
    other = _in_chi(x, values, errors) if is_log else None
    forms = Forms(quartic, finer, None if other is None else other - limit)
    fit = Fit.of(_chi_squared(x, values, errors), len(x) - 2)
    error = max(error, abs(forms.linear_in_chi or 0))
    return Line(weights, artefact * float(nts.min()) ** 2, fit, forms, float(error))
