"""The mean of S beside that of a control variate g, whose true mean is zero at every coupling.

If g follows the fluctuations of S, then S − c g has the same mean as S and far less noise.
`Estimate.controlled` fits c to the jackknife bins. This module gives it the means and a first
guess.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.statistics.ensemble import Ensemble
from hpc_muca.statistics.estimate import TINY, Estimate


class Control(NamedTuple):
    """A control variate, with the table of measurements on which it was measured."""

    measurements: Columns  # a table of measurements, in the form that `ensemble.py` describes
    variate: SampleFunction  # the function that gives g in each measurement, at a coupling


class ControlMeans(NamedTuple):
    """The means of S and g over a control's measurements, at some couplings."""

    action: Estimate  # ⟨S⟩ at each coupling
    variate: Estimate  # ⟨g⟩ at each coupling
    coefficients: np.ndarray  # the guess of c at each coupling


def best_coefficient(action: np.ndarray, variate: np.ndarray, weights: np.ndarray) -> float:
    """Return the c that minimises the variance of S − c g over measurements with these weights."""
    action, variate = (x - np.average(x, weights=weights) for x in (action, variate))
    return float(weights @ (action * variate) / max(weights @ variate**2, TINY))


def control_means(ensemble: Ensemble, control: Control, betas: Sequence[float]) -> ControlMeans:
    """Reweight a control's measurements to each β, and average them in the ensemble's bins."""
    measurements, rows = ensemble.measurements_of_samples(control.measurements)
    means, coefficients = [], []
    for beta in betas:
        weighted = ensemble.weighted_measurements(measurements, rows, beta)
        action, variate = weighted.columns["action"], control.variate(weighted.columns, beta)
        means.append(weighted.means([action, variate]))
        coefficients.append(best_coefficient(action, variate, weighted.weights))
    actions, variates = zip(*means, strict=True)
    return ControlMeans(
        Estimate.side_by_side(actions), Estimate.side_by_side(variates), np.array(coefficients)
    )
