"""The curves that the Python API returns: on one lattice against β, and in the continuum."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_muca.errors import InputError, TooEarly
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.common_scale import check_one_scale
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion, conclude
from hpc_muca.study.continuum import limit_curve
from hpc_muca.study.joining import conclude_lattice, row_betas
from hpc_muca.study.options import AnalysisOptions
from hpc_muca.study.selection import Selection


@dataclass(frozen=True)
class Curve:
    """Values at some couplings or temperatures, with their covariance.

    `Run.curve` and `Run.reweight` return one. The values come from the same samples and are
    correlated, so a fit to them needs `covariance`, and not only `error`.

    Attributes
    ----------
    beta : numpy.ndarray, shape (n,)
        The couplings β. They are NaN in a continuum limit, which has only temperatures.
    value : numpy.ndarray, shape (n,)
        The value at each point.
    covariance : numpy.ndarray, shape (n, n)
        The covariance matrix of the values. It may be singular.
    error : numpy.ndarray, shape (n,)
        The standard error of each value.
    t_over_tc : numpy.ndarray of shape (n,), or None
        The temperature of each point, as T/Tc. It is NaN where the scale does not reach, and None
        if the runs have no scale, or different ones.
    t_mev : numpy.ndarray of shape (n,), or None
        The same temperatures in MeV.
    """

    beta: np.ndarray
    value: np.ndarray
    covariance: np.ndarray
    t_over_tc: np.ndarray | None = None
    t_mev: np.ndarray | None = None

    @property
    def error(self) -> np.ndarray:
        """The standard error of each value: the square root of the diagonal of `covariance`."""
        return CorrelatedCurve(self.beta, self.value, self.covariance).errors


def with_temperatures(curve: CorrelatedCurve, selection: Selection) -> Curve:
    """Return a curve in β, with its temperatures if all the runs have one scale."""
    result = Curve(curve.points, curve.values, curve.covariance)
    try:
        check_one_scale(selection.runs, AnalysisOptions(decay_constant=1.0))  # f_a is no scale
    except InputError:
        return result
    theory = selection.runs[0].description.theory
    if not theory.scale:
        return result
    t_over_tc, t_mev = (
        np.array([*map(convert, curve.points.tolist())], float)  # None becomes NaN
        for convert in (theory.temperature, theory.t_mev)
    )
    return replace(result, t_over_tc=t_over_tc, t_mev=t_mev)


def lattice_curve(
    selection: Selection, options: AnalysisOptions, absolute: bool
) -> tuple[Curve, Conclusion]:
    """Return the curve on one lattice, and the analysis from which it comes."""
    first = selection.runs[0]
    if options.temperatures:
        check_one_scale(selection.runs, options)
    betas = row_betas(first.description, options)
    conclusion = conclude_lattice(selection.with_anchors, options)
    if not (curve := conclusion.absolute_curve if absolute else conclusion.analysis.curve):
        remedy = "Add an anchor." if absolute else "For the charge method, set absolute=True."
        raise InputError(f"{first.directory} gives no such curve. {remedy}")
    if outside := [beta for beta in betas or () if not curve.covers(beta)]:
        raise InputError(
            f"β = {outside[0]:.6g} is outside the first run's range. Joined runs share only "
            "their absolute curve: set absolute=True."
        )
    return with_temperatures(curve.at(betas) if betas else curve, selection), conclusion


def continuum_curve(
    selection: Selection, options: AnalysisOptions, absolute: bool
) -> tuple[Curve, Conclusion]:
    """Return the continuum limit, and the analysis from which it comes."""
    options = replace(options, continuum=True, ratios_only=not absolute)
    limit = conclude(selection.with_anchors, options, selection.progress)
    if not isinstance(limit, ContinuumConclusion):
        nt = limit.parts[0].description.config.extents[0]
        raise TooEarly(
            f"only Nt = {nt} has a result so far, so there is no continuum limit yet. "
            f"run.lattices[{nt}].curve() gives that lattice's own curve."
        )
    origin, tc_mev = limit.results.reference_t_over_tc, limit.results.axion.tc_mev
    if absolute and origin:
        raise InputError("the limit of χ itself needs an anchor on every lattice. Add them.")
    t_over_tc = options.t_over_tc(selection.runs[0].description.theory.scale)
    curve = limit_curve(limit.lattices, t_over_tc, origin)
    no_couplings = np.full(len(curve.points), np.nan)
    t_mev = curve.points * tc_mev if tc_mev else None
    return Curve(no_couplings, curve.values, curve.covariance, curve.points, t_mev), limit
