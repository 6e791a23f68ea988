"""From the samples of both sectors to the contents of results.json.

    ln_ratio(β) = [ln Z1(β) − ln Z1(β_ref)] − [ln Z0(β) − ln Z0(β_ref)]

The sectors are independent, so their covariances add.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_muca import __version__
from hpc_muca.analysis import reliability
from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.summary import SectorSummary

FORMAT_VERSION = 1


def _difference(zero: Estimate, one: Estimate) -> tuple[np.ndarray, np.ndarray]:
    return one.values - zero.values, np.hypot(zero.errors, one.errors)


def _quadrature_errors(zero: SectorSummary, one: SectorSummary) -> np.ndarray:
    """The spline's integral less the trapezoidal rule's, so far as noise does not explain it."""
    if zero.rough is None or one.rough is None:
        return np.zeros_like(zero.log_z.values)
    change, noise = _difference(zero.log_z.minus(zero.rough), one.log_z.minus(one.rough))
    return np.sign(change) * np.sqrt(np.maximum(change**2 - noise**2, 0))


def _ratios(zero: SectorSummary, one: SectorSummary, question: Question) -> list[dict[str, Any]]:
    """At all of the question's points."""
    values, errors = _difference(zero.log_z, one.log_z)
    plain, plain_errors = _difference(zero.plain, one.plain)
    quadrature = _quadrature_errors(zero, one)
    columns = {
        "ln_ratio": values,
        "error": np.hypot(errors, quadrature),
        "plain_ln_ratio": plain,
        "plain_error": np.hypot(plain_errors, quadrature),
        **({"quadrature_error": abs(quadrature)} if zero.nodes else {}),
    }
    return [
        question.point(beta) | {name: float(column[i]) for name, column in columns.items()}
        for i, beta in enumerate(question.points)
    ]


def _slopes(zero: SectorSummary, one: SectorSummary, question: Question) -> list[dict[str, Any]]:
    return [
        question.point(a.beta) | {"action_difference": float(value[0]), "error": float(error[0])}
        for a, b in zip(zero.nodes, one.nodes, strict=True)
        for value, error in [_difference(a.action, b.action)]
    ]


def _means(
    question: Question, name: str, summaries: Sequence[SectorSummary]
) -> list[dict[str, Any]]:
    return [
        {**question.point(beta), "sector": sector, "value": float(value), "error": float(error)}
        for sector, summary in enumerate(summaries)
        for beta, value, error in zip(question.betas, *summary.observables[name], strict=True)
    ]


def results(
    summaries: Sequence[SectorSummary], question: Question, more_doubts: Sequence[str] = ()
) -> dict[str, Any]:
    zero, one = summaries
    betas, rows = question.betas, len(question.report)
    ratios, quadrature = _ratios(zero, one, question), _quadrature_errors(zero, one)[:rows]
    covariance = sum(question.rows_of(summary.log_z).covariance for summary in summaries)
    shifts = _difference(*(question.rows_of(s.log_z.minus(s.plain)) for s in summaries))
    doubts = [*zero.doubts, *one.doubts, *more_doubts]
    doubts += reliability.disagreement(question.report, *shifts, [row["error"] for row in ratios])
    temperatures = [question.temperature(beta) for beta in betas]
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "reference": question.point(question.reference),
        "ratios": ratios[:rows],
        "covariance": (covariance + np.outer(quadrature, quadrature)).tolist(),
        "round_trips": [summary.facts["round_trips"] for summary in summaries],
        "reliable": not doubts,
        "warnings": doubts + reliability.caveats(betas, temperatures, zero.leak, one.leak),
        "sectors": [summary.facts for summary in summaries],
        "observables": {name: _means(question, name, summaries) for name in zero.observables},
        "curve": ratios[rows:],
        "slopes": _slopes(zero, one, question),
    }
