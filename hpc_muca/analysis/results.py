"""From the samples of both sectors to the contents of results.json.

    ln_ratio(β) = [ln Z1(β) − ln Z1(β_ref)] − [ln Z0(β) − ln Z0(β_ref)]

The sectors are independent, so their covariances add.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpc_muca import __version__
from hpc_muca.analysis import quadrature, reliability
from hpc_muca.analysis.charge import CouplingSummary
from hpc_muca.analysis.estimate import TINY, Estimate
from hpc_muca.analysis.joint import Curve
from hpc_muca.analysis.local import LocalSummary
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.summary import SectorSummary

FORMAT_VERSION = 1


def _difference(zero: Estimate, one: Estimate) -> tuple[np.ndarray, np.ndarray]:
    return one.values - zero.values, np.hypot(zero.errors, one.errors)


def _slope_values(zero: SectorSummary, one: SectorSummary) -> np.ndarray:
    """D and its error, each at all couplings of the slope method."""
    pairs = zip(zero.nodes, one.nodes, strict=True)
    return np.reshape([_difference(a.action, b.action) for a, b in pairs], (-1, 2)).T


def _quadrature_errors(zero: SectorSummary, one: SectorSummary, question: Question) -> np.ndarray:
    if not (nodes := [node.beta for node in zero.nodes]):
        return np.zeros_like(zero.log_z.values)
    slopes, noise = _slope_values(zero, one)
    return quadrature.errors(nodes, slopes, noise, question.points, question.reference)


def point_rows(
    question: Question, betas: Sequence[float], columns: Mapping[str, np.ndarray]
) -> list[dict[str, Any]]:
    return [
        question.point(beta) | {name: float(column[i]) for name, column in columns.items()}
        for i, beta in enumerate(betas)
    ]


def _ratios(zero: SectorSummary, one: SectorSummary, question: Question) -> list[dict[str, Any]]:
    """At all of the question's points."""
    values, errors = _difference(zero.log_z, one.log_z)
    plain, plain_errors = _difference(zero.plain, one.plain)
    of_rule = _quadrature_errors(zero, one, question)
    columns = {
        "ln_ratio": values,
        "error": np.hypot(errors, of_rule),
        "plain_ln_ratio": plain,
        "plain_error": np.hypot(plain_errors, of_rule),
        **({"quadrature_error": abs(of_rule)} if zero.nodes else {}),
    }
    return point_rows(question, question.points, columns)


def _slopes(zero: SectorSummary, one: SectorSummary, question: Question) -> list[dict[str, Any]]:
    columns = dict(zip(("action_difference", "error"), _slope_values(zero, one), strict=True))
    return point_rows(question, [node.beta for node in one.nodes], columns)


def _means(
    question: Question, name: str, summaries: Sequence[SectorSummary]
) -> list[dict[str, Any]]:
    return [
        question.point(beta)
        | {"sector": summary.facts["sector"], "value": float(value), "error": float(error)}
        for summary in summaries
        for beta, value, error in zip(question.betas, *summary.observables[name], strict=True)
    ]


def _covariance(zero: SectorSummary, one: SectorSummary, question: Question) -> np.ndarray:
    of_rule = _quadrature_errors(zero, one, question)
    return zero.log_z.covariance + one.log_z.covariance + np.outer(of_rule, of_rule)


def curve_of(values: np.ndarray, covariance: np.ndarray, question: Question) -> Curve:
    """ln_ratio at the reference, and at all of the question's points, where it has these values."""
    points, chosen = np.unique([question.reference, *question.points], return_index=True)
    return Curve(
        points, np.append(0, values)[chosen], np.pad(covariance, (1, 0))[chosen][:, chosen]
    )


def ratio_curve(summaries: Sequence[SectorSummary], question: Question) -> Curve:
    zero, one = summaries
    return curve_of(
        one.log_z.values - zero.log_z.values, _covariance(zero, one, question), question
    )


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
        "covariance": _covariance(zero, one, question)[:rows, :rows].tolist(),
        "warnings": doubts + reliability.caveats(betas, temperatures, zero.leak, one.leak),
        "curve": ratios[rows:],
        "slopes": _slopes(zero, one, question),
    }


def local_results(
    local: LocalSummary,
    one: SectorSummary,
    question: Question,
    more_doubts: Sequence[str],
    whole_box: Mapping[str, Any] | None,
) -> tuple[dict[str, Any], Curve]:
    """With the results of the `whole_box` beside them, if a Q = 0 chain has run."""
    shared = [local.systematic, *([] if local.quadrature is None else [local.quadrature])]
    covariance = local.ratio.covariance + sum(np.outer(error, error) for error in shared)
    columns = {"ln_ratio": local.ratio.values, "error": np.sqrt(np.diag(covariance))}
    columns |= dict(zip(("systematic_error", "quadrature_error"), map(abs, shared), strict=False))
    ratios, count = point_rows(question, question.points, columns), len(question.report)
    doubts, caveats = [*local.doubts, *more_doubts], list(local.caveats)
    found = _frame(question.point(question.reference), []) | _of_sectors([one], question)
    found["round_trips"].insert(0, 0)
    if whole_box:
        found = dict(whole_box)
        for row, other in zip(ratios, [*found["ratios"], *found["curve"]], strict=True):
            row |= {key: other[key] for key in ("plain_ln_ratio", "plain_error")}
            row |= {f"whole_box_{key}": other[key] for key in ("ln_ratio", "error")}
        checked = [ratios[n] for n in question.checked]
        misses = np.array([row["ln_ratio"] - row["whole_box_ln_ratio"] for row in checked])
        noise = [max(math.hypot(row["error"], row["whole_box_error"]), TINY) for row in checked]
        if found["reliable"]:
            doubts += reliability.whole_box_disagreement(question.checked_betas, misses / noise)
        caveats += [f"in the cross-check, {text}" for text in found["warnings"]]
    keys = ["beta", "T_over_Tc", "ln_ratio", "error", "plain_ln_ratio", "plain_error"]
    keys += ["quadrature_error", "systematic_error", "whole_box_ln_ratio", "whole_box_error"]
    ratios = [{key: row[key] for key in keys if key in row} for row in ratios]
    if local.slopes:
        slopes = {"action_difference": local.slopes.values, "error": local.slopes.errors}
        found["slopes"] = point_rows(question, [node.beta for node in one.nodes], slopes)
    found["sectors"][-1] |= {"estimator": "local", "bias_bound": local.facts["bias_bound"]}
    found |= {
        "ratios": ratios[:count],
        "covariance": covariance[:count, :count].tolist(),
        "curve": ratios[count:],
        "reliable": not doubts,
        "warnings": doubts + caveats,
        "local": local.facts,
    }
    return found, curve_of(local.ratio.values, covariance, question)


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
