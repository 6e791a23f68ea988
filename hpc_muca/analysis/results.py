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
from hpc_muca.analysis.charge import CouplingSummary
from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.joint import Curve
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
        question.point(beta)
        | {"sector": summary.facts["sector"], "value": float(value), "error": float(error)}
        for summary in summaries
        for beta, value, error in zip(question.betas, *summary.observables[name], strict=True)
    ]


def _covariance(zero: SectorSummary, one: SectorSummary) -> np.ndarray:
    quadrature = _quadrature_errors(zero, one)
    return zero.log_z.covariance + one.log_z.covariance + np.outer(quadrature, quadrature)


def ratio_curve(summaries: Sequence[SectorSummary], question: Question) -> Curve:
    """ln_ratio at the reference and at all of the question's points."""
    zero, one = summaries
    values = np.append(0, one.log_z.values - zero.log_z.values)
    points, chosen = np.unique([question.reference, *question.points], return_index=True)
    return Curve(points, values[chosen], np.pad(_covariance(zero, one), (1, 0))[chosen][:, chosen])


def versions() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "program_version": __version__}


def _frame(reference: dict[str, Any], doubts: list[str]) -> dict[str, Any]:
    """The keys that every run's results have."""
    return versions() | {
        "reference": reference,
        "ratios": [],
        "covariance": [],
        "round_trips": [],
        "reliable": not doubts,
        "warnings": doubts,
        "sectors": [],
        "observables": {},
        "curve": [],
        "slopes": [],
        "thermodynamics": [],
    }


def _of_sectors(summaries: Sequence[SectorSummary], question: Question) -> dict[str, Any]:
    names = summaries[0].observables
    return {
        "round_trips": [summary.facts["round_trips"] for summary in summaries],
        "sectors": [summary.facts for summary in summaries],
        "observables": {name: _means(question, name, summaries) for name in names},
        "thermodynamics": [
            {"sector": s.facts["sector"], **row} for s in summaries for row in s.thermodynamics
        ],
    }


def results(
    summaries: Sequence[SectorSummary], question: Question, more_doubts: Sequence[str] = ()
) -> dict[str, Any]:
    zero, one = summaries
    betas, rows, ratios = question.betas, len(question.report), _ratios(zero, one, question)
    shifts = _difference(*(question.checked_part(s.log_z.minus(s.plain)) for s in summaries))
    doubts = [*zero.doubts, *one.doubts, *more_doubts]
    errors = [ratios[n]["error"] for n in question.checked]
    doubts += reliability.disagreement(question.checked_betas, *shifts, errors)
    temperatures = [question.temperature(beta) for beta in betas]
    return {
        **_frame(question.point(question.reference), doubts),
        **_of_sectors(summaries, question),
        "ratios": ratios[:rows],
        "covariance": _covariance(zero, one)[:rows, :rows].tolist(),
        "warnings": doubts + reliability.caveats(betas, temperatures, zero.leak, one.leak),
        "curve": ratios[rows:],
        "slopes": _slopes(zero, one, question),
    }


def unconstrained_results(summary: SectorSummary, question: Question) -> dict[str, Any]:
    frame = _frame(question.point(question.reference), summary.doubts)
    return frame | _of_sectors([summary], question) | {"polyakov_peak": summary.peak}


def charge_results(summaries: Sequence[CouplingSummary], question: Question) -> dict[str, Any]:
    """The ratios are relative to the reference if it has a number, else to the first that has."""
    couplings: list[dict[str, Any]] = [
        question.point(beta) | summary.facts
        for beta, summary in zip(question.report, summaries, strict=True)
    ]
    known = [row for row in couplings if "error" in row]
    found = _frame(question.point(question.reference), [x for s in summaries for x in s.doubts])
    found |= {"couplings": couplings, "round_trips": [row["round_trips"] for row in couplings]}
    if known:
        origin = next((row for row in known if row["beta"] == question.reference), known[0])
        others = [row for row in known if row is not origin]
        covariance = np.diag([row["error"] ** 2 for row in others]) + origin["error"] ** 2
        found["reference"], found["covariance"] = (
            question.point(origin["beta"]),
            covariance.tolist(),
        )
        for row, variance in zip(others, np.diag(covariance), strict=True):
            ratio = row["ln_z1_over_z0"] - origin["ln_z1_over_z0"]
            point = question.point(row["beta"])
            found["ratios"].append(point | {"ln_ratio": ratio, "error": float(variance**0.5)})
    return found
