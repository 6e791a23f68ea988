"""From the samples of both sectors to the contents of results.json.

    ln_ratio(β) = [ln Z1(β) − ln Z1(β_ref)] − [ln Z0(β) − ln Z0(β_ref)]

The sectors are independent, so their covariances add.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_muca import __version__
from hpc_muca.analysis import reliability
from hpc_muca.analysis.reweighting import Ensemble, Estimate
from hpc_muca.errors import InputError

FORMAT_VERSION = 1
_CURVE_POINTS = 41
_HISTOGRAM_BINS = 60


@dataclass(frozen=True)
class Question:
    """Where to evaluate the samples. It refuses a β that the chains did not cover."""

    beta_min: float
    beta_max: float
    reference: float
    report: Sequence[float]
    observables: Sequence[str]
    temperature: Callable[[float], float | None]  # T/Tc

    def __post_init__(self) -> None:
        for beta in self.betas:
            if not self.beta_min <= beta <= self.beta_max:
                raise InputError(
                    f"β = {beta} is outside the run's range, {self.beta_min} to {self.beta_max}, "
                    "where reweighting would give a wrong number. Choose a β within it."
                )

    @property
    def betas(self) -> list[float]:
        """The reference and the reported couplings, in order."""
        return sorted({self.reference, *self.report})

    @property
    def curve(self) -> list[float]:
        return np.linspace(self.beta_min, self.beta_max, _CURVE_POINTS).tolist()

    def point(self, beta: float) -> dict[str, float | None]:
        return {"beta": beta, "T_over_Tc": self.temperature(beta)}


@dataclass
class SectorSummary:
    """All that is needed of one sector, so that only one sector's samples are held at a time."""

    log_z: Estimate  # at the reported couplings
    curve: Estimate
    observables: dict[str, Estimate]  # at `Question.betas`
    leak: np.ndarray  # likewise: the share of blocks that leave the sector
    facts: dict[str, Any]
    doubts: list[str]
    histogram: tuple[np.ndarray, np.ndarray]


def summarise(ensemble: Ensemble, sector: int, question: Question) -> SectorSummary:
    betas, columns = question.betas, ensemble.columns
    log_z = ensemble.log_z(question.report, question.reference)
    return SectorSummary(
        log_z=log_z,
        curve=ensemble.log_z(question.curve, question.reference),
        observables={
            name: ensemble.expectation(columns[name], betas)
            for name in ("action", *question.observables)
        },
        leak=1 - ensemble.expectation(columns["stayed"], betas).values,
        facts={
            "sector": sector,
            "samples": len(ensemble.action),
            "round_trips": ensemble.round_trips,
            "jackknife_blocks": len(ensemble.starts),
            "stay_rate": float(columns["stayed"].mean()),
        },
        doubts=reliability.doubts(ensemble, sector, question.report, question.reference, log_z),
        histogram=np.histogram(ensemble.action, _HISTOGRAM_BINS),
    )


def _ratios(
    question: Question, betas: Iterable[float], zero: Estimate, one: Estimate
) -> list[dict[str, Any]]:
    rows = zip(betas, one.values - zero.values, np.hypot(zero.errors, one.errors), strict=True)
    return [
        {**question.point(beta), "ln_ratio": float(value), "error": float(error)}
        for beta, value, error in rows
    ]


def _means(
    question: Question, name: str, summaries: Sequence[SectorSummary]
) -> list[dict[str, Any]]:
    return [
        {**question.point(beta), "sector": sector, "value": float(value), "error": float(error)}
        for sector, estimate in enumerate(summary.observables[name] for summary in summaries)
        for beta, value, error in zip(question.betas, estimate.values, estimate.errors, strict=True)
    ]


def results(summaries: Sequence[SectorSummary], question: Question) -> dict[str, Any]:
    zero, one = summaries
    betas = question.betas
    doubts = zero.doubts + one.doubts
    temperatures = [question.temperature(beta) for beta in betas]
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "reference": question.point(question.reference),
        "ratios": _ratios(question, question.report, zero.log_z, one.log_z),
        "covariance": (zero.log_z.covariance + one.log_z.covariance).tolist(),
        "round_trips": [summary.facts["round_trips"] for summary in summaries],
        "reliable": not doubts,
        "warnings": doubts + reliability.caveats(betas, temperatures, zero.leak, one.leak),
        "sectors": [summary.facts for summary in summaries],
        "observables": {name: _means(question, name, summaries) for name in zero.observables},
        "curve": _ratios(question, question.curve, zero.curve, one.curve),
    }
