"""The report's figures, each with its caption.

Import this package only in order to draw, because matplotlib is slow to load.
"""

from hpc_muca.report.plots.calorons import plateau, profile, sizes, slopes
from hpc_muca.report.plots.chains import histograms, history
from hpc_muca.report.plots.chi import beside_published, continuum, exponent, ratio, susceptibility
from hpc_muca.report.plots.observables import own_observable, thermodynamics
from hpc_muca.report.plots.weights import bias_potentials, weight_change, weight_slope

__all__ = [
    "beside_published",
    "bias_potentials",
    "continuum",
    "exponent",
    "histograms",
    "history",
    "own_observable",
    "plateau",
    "profile",
    "ratio",
    "sizes",
    "slopes",
    "susceptibility",
    "thermodynamics",
    "weight_change",
    "weight_slope",
]
