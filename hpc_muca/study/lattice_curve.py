"""What one lattice gives to a continuum limit: ln χ against ln T, and each source of its error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.results import Analysis
from hpc_muca.errors import InputError
from hpc_muca.methods.description import RunDescription
from hpc_muca.physics.box import volume_error
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.study.absolute import AnchorRow
from hpc_muca.study.budget import Measured
from hpc_muca.study.joint import JointFit
from hpc_muca.study.scale_error import scale_shifts
from hpc_muca.theories.theory import Theory

_SAME_FLOW = 0.01  # flow times whose logarithms differ by less count as equal


def check_definitions(theories: Sequence[Theory]) -> None:
    """Refuse lattices that define their topological sectors differently.

    All need the same threshold, and the same flow time, either in lattice units or in units of T.
    """
    rules = [rule for theory in theories if (rule := theory.sector_rule)]
    times, thresholds, nts = np.reshape(rules, (-1, 3)).T
    if rules and (
        np.ptp(thresholds)
        or min(np.ptp(np.log(times / nts**power)) for power in (0, 2)) > _SAME_FLOW
    ):
        listed = "; ".join(
            f"{rule.flow_time:g} and {rule.threshold:g} at Nt = {rule.nt}" for rule in rules
        )
        raise InputError(
            "these lattices define their sectors inconsistently: topology.flow_time and "
            f"topology.threshold are {listed}. Give all one threshold, and flow times that are "
            "equal or grow as Nt²."
        )


def _biased(analysis: Analysis) -> CorrelatedCurve:
    """Return the curve of ratios, shifted by the estimator's systematic error."""
    curve = analysis.curve
    assert curve
    return replace(curve, values=curve.values + analysis.bias)


def _definition_shifts(
    analyses: Sequence[Analysis], betas: np.ndarray, is_ratio: bool
) -> np.ndarray | None:
    """Return the shifts of ln Z1 at these couplings, with a row for each stricter definition.

    The shifts are measured at the rows of a run's table, and taken as constant beyond those. Return
    None if there are none, or if a ratio has them at only one coupling.
    """
    rows = next(filter(None, (each.results.sector_definitions for each in analyses)), ())
    shifts = [
        np.transpose([(shift.beta, shift.ln_z1_shift) for shift in row.shifts]) for row in rows
    ]
    if not shifts or (is_ratio and shifts[0].shape[1] < 2):
        return None
    return np.array([np.interp(betas, *pairs) for pairs in shifts])


def measured_curve(
    run: RunDescription,
    analyses: Sequence[Analysis],
    curve: CorrelatedCurve,
    anchors: Sequence[AnchorRow] | None,
    with_volume: bool = False,
) -> Measured | None:
    """Convert a curve in β to ln(χ/Tc⁴) against ln(T/Tc), with its systematic shifts.

    With anchors, `curve` is ln(Z1/Z0). Without, it holds the ratios, and the result is known only
    up to a constant. Points where the scale is unknown are left out, and if none remains the result
    is None. With `with_volume`, the error from the anchors' boxes is taken out of the covariance,
    and becomes a part of their distance from infinite volume.
    """
    betas = curve.points
    pieces = [_biased(analysis) for analysis in analyses if analysis.curve]
    fit = JointFit(pieces, [anchor.value for anchor in anchors]) if anchors else None
    biased = fit.at(betas.tolist()) if fit else pieces[0]
    bias = biased.values - curve.values
    covariance, anchor_volume = curve.covariance - np.outer(bias, bias), None
    if fit and with_volume:
        of_boxes = fit.box_shifts(betas.tolist())
        covariance -= np.outer(of_boxes, of_boxes)
        anchor_volume = of_boxes + volume_error(run.config.extents)
    known = {n: t for n, beta in enumerate(betas.tolist()) if (t := run.theory.temperature(beta))}
    if not known:
        return None
    log_t = np.log([*known.values()])
    extents = run.config.extents
    definitions = _definition_shifts(analyses, betas, is_ratio=not anchors)
    statistical = replace(curve, covariance=covariance)
    measured = Measured(statistical, bias, definitions, anchor_volume=anchor_volume)
    measured = measured.mapped(np.eye(len(betas))[[*known]], log_t)
    log_chi = measured.curve.values + 4 * (log_t + np.log(extents[0])) - np.log(np.prod(extents))
    measured = measured._replace(curve=replace(measured.curve, values=log_chi))
    shifts = scale_shifts(run.theory, betas[[*known]], measured.curve)
    scale = run.theory.scale
    if shifts is None and anchors and scale and scale.r0_tc_error and len(log_t) > 1:
        # The user's table has no other forms, but another r0·Tc moves T/Tc, and with it χ/Tc⁴.
        shifts = (4 - np.gradient(log_chi, log_t)) * scale.r0_tc_error / scale.r0_tc
    return measured._replace(scale=shifts)
