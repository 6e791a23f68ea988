"""The extrapolation of one number by a line in 1/Nt², and the error from choosing that form.

The fits use x = (Nt_min / Nt)², which is 1 on the coarsest lattice and 0 in the continuum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_muca.study.absolute import Fit

# The assumed size of the 1/Nt⁴ term on the coarsest lattice, as a share of its whole artefact.
_NATURAL = 0.6
# A measured shift begins to count at the first number of standard deviations, and counts in full
# from the second on.
_SIGNIFICANT = (2.0, 3.0)
_WORSE_FIT = 4.0  # the rise in χ² beyond which another form is ruled out


@dataclass(frozen=True)
class Forms:
    """The shifts of the limit under other fits. Each is None if the lattices do not allow it."""

    with_quartic: float | None  # with a term in 1/Nt⁴ as well
    without_coarsest: float | None  # without the coarsest lattice
    linear_in_chi: float | None  # with a line in χ instead of ln χ


class Line(NamedTuple):
    """A line in 1/Nt², fitted to the values of one number on several lattices."""

    weights: np.ndarray  # the limit is the sum of the values times these weights
    slope: float  # the coefficient of 1/Nt²
    fit: Fit
    forms: Forms
    form_error: float  # the systematic error of the limit from assuming a line


def _fit_matrix(x: np.ndarray, errors: np.ndarray, degree: int = 1) -> np.ndarray:
    """Return the matrix that takes values at x to the coefficients of their fitted polynomial."""
    design = np.vander(x, degree + 1, increasing=True) / errors[:, None]
    return np.asarray(np.linalg.pinv(design) / errors)


def limit_weights(nts: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the weight of each lattice in the limit, for values with these errors."""
    return _fit_matrix((nts.min() / nts) ** 2, errors)[0, :]


def _chi_squared(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> float:
    limit, slope = _fit_matrix(x, errors) @ values
    return float((((limit + slope * x - values) / errors) ** 2).sum())


def _limit_linear_in_chi(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> float | None:
    """Fit a line to χ instead of ln χ, and return the logarithm of its limit.

    Return None if that limit is not positive, or if the line fits much worse.
    """
    chi = np.exp(values - values.max())
    limit = _fit_matrix(x, chi * errors)[0] @ chi
    fits = _chi_squared(x, chi, chi * errors) <= _chi_squared(x, values, errors) + _WORSE_FIT
    return math.log(limit) + values.max() if limit > 0 and fits else None


def _quartic_error(prior: float, shift: float, noise: float) -> float:
    """Return the error of the limit from leaving out a term in 1/Nt⁴.

    `prior` is the shift that a term of natural size would cause. `shift` is the measured one, and
    `noise` its statistical error. The result is the rms shift that follows from both, or the
    measured shift if that is significant. The measured shift alone would be mostly noise, and so
    too small as often as not.
    """
    trust = prior**2 / (prior**2 + noise**2)
    expected = math.sqrt((trust * shift) ** 2 + trust * noise**2)
    return max(expected, abs(shift) * float(np.interp(abs(shift) / noise, _SIGNIFICANT, (0, 1))))


def extrapolate(nts: np.ndarray, values: np.ndarray, errors: np.ndarray, is_log: bool) -> Line:
    """Fit a line in 1/Nt² to the values on the lattices with these Nt.

    `is_log` says that the values are logarithms of χ, so that a line in χ is tried as well.
    """
    x = (nts.min() / nts) ** 2
    weights, slopes = _fit_matrix(x, errors)
    limit = float(weights @ values)
    artefact = float(slopes @ values)  # on the coarsest lattice
    prior = _NATURAL * math.hypot(artefact, np.linalg.norm(slopes * errors)) * abs(weights @ x**2)
    error = prior
    quartic = without_coarsest = None
    if len(x) > 2:
        change = _fit_matrix(x, errors, degree=2)[0] - weights
        kept = x < 1  # all lattices but the coarsest
        quartic = float(change @ values)
        without_coarsest = float(_fit_matrix(x[kept], errors[kept])[0] @ values[kept]) - limit
        error = _quartic_error(prior, quartic, float(np.linalg.norm(change * errors)))
    limit_in_chi = _limit_linear_in_chi(x, values, errors) if is_log else None
    forms = Forms(quartic, without_coarsest, None if limit_in_chi is None else limit_in_chi - limit)
    fit = Fit.of(_chi_squared(x, values, errors), len(x) - 2)
    error = max(error, abs(forms.linear_in_chi or 0))
    return Line(weights, artefact * float(nts.min()) ** 2, fit, forms, float(error))
