"""All that the results need of one sector, under either method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpc_muca.analysis import quadrature, reliability, thermodynamics
from hpc_muca.analysis.estimate import TINY, Estimate
from hpc_muca.analysis.nodes import Node
from hpc_muca.analysis.quadrature import CUBIC, LINEAR
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import IN_BLOCK, Columns, Readings
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.analysis.trace import Trace
from hpc_muca.sampling.interval import BIAS_PER_LEAK
from hpc_muca.sampling.settings import SECTOR_NAMES, SECTORS

_MOST_LEAK = 0.5  # beyond it, states inside blocks gain little


@dataclass
class SectorSummary:
    """It is small, so that only one sector's samples need be held at a time."""

    log_z: Estimate  # at `Question.points`, by the chosen estimator
    plain: Estimate  # likewise, from the block ends alone
    observables: dict[str, tuple[np.ndarray, np.ndarray]]  # values and errors at `Question.betas`
    leak: np.ndarray  # likewise: the share of blocks that leave the sector
    facts: dict[str, Any]
    doubts: list[str]
    trace: Trace
    thermodynamics: list[dict[str, Any]]
    peak: dict[str, Any] | None = None  # of the Polyakov loop's susceptibility
    nodes: list[Node] = field(default_factory=list)


def _facts(sector: int | None, samples: Columns, round_trips: int, blocks: int) -> dict[str, Any]:
    return {
        "sector": sector,
        "samples": len(samples["action"]),
        "round_trips": round_trips,
        "jackknife_blocks": blocks,
        "stay_rate": float(samples["stayed"].mean()),
    }


def _multicanonical(
    samples: Columns, readings: Readings | None, sector: int | None, question: Question
) -> SectorSummary:
    name = "the run" if sector is None else SECTOR_NAMES[sector]
    ensemble, reference = Ensemble(samples), question.reference
    betas, columns = question.betas, ensemble.columns
    log_z = plain = ensemble.log_z(question.points, reference)
    if readings:
        ends = question.beta_min, question.beta_max
        log_z = ensemble.improved_log_z(readings, ends, question.points, reference)
    means = {n: ensemble.expectation(columns[n], betas) for n in ("action", *question.observables)}
    average = partial(ensemble.expectations, betas=question.curve)
    moments = thermodynamics.moments(columns, average, question)
    peaked = moments.get("polyakov_loop_susceptibility")
    rows = (question.checked_part(estimate) for estimate in (plain, log_z))
    return SectorSummary(
        log_z,
        plain,
        observables={name: (mean.values, mean.errors) for name, mean in means.items()},
        leak=1 - ensemble.expectation(columns["stayed"], betas).values,
        facts=_facts(sector, columns, ensemble.round_trips, len(ensemble.starts)),
        doubts=reliability.doubts(ensemble, name, question.checked_betas, reference, *rows),
        trace=Trace.of("no constraint" if sector is None else name, columns),
        thermodynamics=thermodynamics.rows(moments, question.curve, question),
        peak=peaked and thermodynamics.peak(peaked, question),
    )


def _thermodynamics_at(node: Node, question: Question) -> list[dict[str, Any]]:
    found = thermodynamics.moments(node.columns, lambda xs: [*map(node.mean_of, xs)], question)
    return thermodynamics.rows(found, [node.beta], question)


def _slope(
    samples: Columns,
    readings: Readings | None,
    sector: int,
    question: Question,
    couplings: Sequence[float],
) -> SectorSummary:
    nodes = [Node(beta, samples, readings) for beta in couplings]
    action = Estimate.independent([node.action for node in nodes])
    fine = quadrature.integration(couplings, question.points, question.reference)

    def interpolated(name: str, degree: int) -> Estimate:
        means = Estimate.independent([node.mean(name) for node in nodes])
        return means.mapped(quadrature.interpolation(couplings, question.betas, degree))

    def observable(name: str) -> tuple[np.ndarray, np.ndarray]:
        mean = interpolated(name, CUBIC)
        return mean.values, np.hypot(mean.errors, mean.values - interpolated(name, LINEAR).values)

    return SectorSummary(
        action.mapped(fine),
        Estimate.independent([node.plain for node in nodes]).mapped(fine),
        observables={name: observable(name) for name in ("action", *question.observables)},
        leak=1 - interpolated("stayed", LINEAR).values,
        facts=_facts(sector, samples, 0, len(action.jackknife)),
        doubts=reliability.node_doubts(nodes, SECTOR_NAMES[sector], fine[question.checked]),
        trace=Trace.of(SECTOR_NAMES[sector], samples),
        thermodynamics=[row for node in nodes for row in _thermodynamics_at(node, question)],
        nodes=nodes,
    )


def summarise(
    samples: Columns,
    rows: Columns,
    estimator: str,
    sector: int | None,
    question: Question,
    nodes: Sequence[float],
) -> SectorSummary:
    """From the block ends and the `rows` of readings; by the slope method if there are `nodes`.

    A run without a constraint has no sector.
    """
    if not len(rows.get("sample", ())):  # no block has stayed
        estimator = IN_BLOCK.get(estimator, estimator)
    readings = Readings.of(samples, rows, estimator)
    summary = (
        _slope(samples, readings, sector, question, nodes)
        if nodes and sector is not None
        else _multicanonical(samples, readings, sector, question)
    )
    summary.facts["estimator"] = estimator
    return summary


def both_sectors(of: Callable[[int, str], SectorSummary], estimator: str) -> list[SectorSummary]:
    """By this estimator, but from block ends alone in a sector where its bias could matter.

    That is where its bound is above a third of the error.
    """
    summaries = [of(sector, estimator) for sector in SECTORS]
    zero, one = (summary.log_z for summary in summaries)
    change, errors = abs(one.values - zero.values), np.hypot(zero.errors, one.errors)
    allowed = errors[change.argmax()] / max(change.max(), TINY) / 3
    for sector in SECTORS:
        leak = 1 - summaries[sector].facts["stay_rate"]
        bound = BIAS_PER_LEAK[sector] * leak if estimator in IN_BLOCK else 0.0
        if bound > allowed or (bound and leak > _MOST_LEAK):
            summaries[sector], bound = of(sector, IN_BLOCK[estimator]), 0.0
        summaries[sector].facts["bias_bound"] = bound
    return summaries
