"""What one lattice gives to a continuum limit: ln χ against ln T, and each source of its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.results import Analysis
from hpc_muca.errors import InputError
from hpc_muca.methods.description import RunDescription
from hpc_muca.statistics.curve import AbsoluteValue, CorrelatedCurve
from hpc_muca.study.absolute import AnchorRow
from hpc_muca.study.budget import Measured
from hpc_muca.study.joint import Joint
from hpc_muca.theories.theory import Theory

_SAME_FLOW = 0.01


def check_definitions(theories: Sequence[Theory]) -> None:
    """The sectors need one threshold, and one flow time: in lattice units, or in those of T."""
    own = [definition for theory in theories if (definition := theory.sector_rule)]
    times, thresholds, nts = np.reshape(own, (-1, 3)).T
    if own and (
        np.ptp(thresholds) or min(np.ptp(np.log(times / nts**n)) for n in (0, 2)) > _SAME_FLOW
    ):
        listed = "; ".join(f"{d.flow_time:g} and {d.threshold:g} at Nt = {d.nt}" for d in own)
        raise InputError(
            "these lattices define their sectors inconsistently: topology.flow_time and "
            f"topology.threshold are {listed}. Give all one threshold, and flow times that are "
            "equal or grow as Nt²."
        )


def _biased(analysis: Analysis) -> CorrelatedCurve:
    """Its ratios, moved by the bound on the estimator's bias."""
    curve = analysis.curve
    assert curve
    return replace(curve, values=curve.values * (1 + analysis.bias_bound))


def _definitions(
    analyses: Sequence[Analysis], betas: np.ndarray, is_ratio: bool
) -> np.ndarray | None:
    """They are known at the rows of a run, and taken as constant beyond those."""
    rows = next(filter(None, (each.results.sector_definitions for each in analyses)), ())
    shifts = [np.transpose([(s.beta, s.ln_z1_shift) for s in row.shifts]) for row in rows]
    if not shifts or (is_ratio and shifts[0].shape[1] < 2):
        return None
    return np.array([np.interp(betas, *pairs) for pairs in shifts])


def measured_curve(
    run: RunDescription,
    analyses: Sequence[Analysis],
    curve: CorrelatedCurve,
    anchors: Sequence[AnchorRow] | None,
) -> Measured | None:
    """From ln(Z1/Z0) and its anchors, or without any from the ratios, where the scale is known."""
    pieces, betas = [_biased(each) for each in analyses if each.curve], curve.points
    if anchors:
        values = [AbsoluteValue(a.beta, a.ln_z1_over_z0, a.error) for a in anchors]
        pieces = [Joint(pieces, values).at(betas.tolist())]
    bias = pieces[0].values - curve.values
    statistical = replace(curve, covariance=curve.covariance - np.outer(bias, bias))
    known = {n: t for n, beta in enumerate(betas.tolist()) if (t := run.theory.temperature(beta))}
    if not known:
        return None
    x, extents = np.log([*known.values()]), run.config.extents
    found = Measured(statistical, bias, _definitions(analyses, betas, not anchors))
    found = found.mapped(np.eye(len(betas))[[*known]], x)
    log_chi = found.curve.values + 4 * (x + np.log(extents[0])) - np.log(np.prod(extents))
    found = found._replace(curve=replace(found.curve, values=log_chi))
    scale = run.theory.scale
    if not (anchors and scale and scale.r0_tc_error and len(x) > 1):
        return found
    # Another r0·Tc moves T/Tc at each β, and with it χ/Tc⁴. A power law keeps its ratios.
    return found._replace(scale=(4 - np.gradient(log_chi, x)) * scale.r0_tc_error / scale.r0_tc)
