"""The local estimator: ln_ratio = −∫ D dβ, with D from the shells of the |Q| = 1 chain alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpc_muca.analysis import quadrature, reliability
from hpc_muca.analysis.blocks import MOST_BLOCKS, autocorrelation_time
from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.local_rule import LEVELS
from hpc_muca.analysis.nodes import Node, bin_length
from hpc_muca.analysis.question import Question
from hpc_muca.analysis.readings import Columns, chain_order
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.analysis.shells import Averager, ShellSeries, linearised, mean_of
from hpc_muca.dynamics.update import FLOWED
from hpc_muca.sampling.settings import SECTOR_NAMES

_NAME = SECTOR_NAMES[1]
_MOST_UNCLEAR = 0.1
_FACTORS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)  # on all radii, along the plateau
_LARGEST_SHARE = 0.8  # of the box, in a window of the plateau
_FEWEST_BINS = 4


@dataclass
class LocalSummary:
    ratio: Estimate  # at `Question.points`
    systematic: np.ndarray  # the bound on its bias, with the sign of the ratio
    quadrature: np.ndarray | None  # in the slope method, likewise
    slopes: Estimate | None  # D at its couplings
    doubts: list[str]
    caveats: list[str]
    obstacles: list[str]  # why it should stand aside after all
    facts: dict[str, Any]


def pooled_average(samples: Columns, series: np.ndarray) -> Averager:
    """Over the whole range, in bins that suit this series. D changes little along the range."""
    order = chain_order(samples)
    count = len(order) // bin_length(autocorrelation_time(series[order]))
    count = min(max(count, _FEWEST_BINS), MOST_BLOCKS, len(order))
    bins = np.empty(len(order), int)
    bins[order] = np.arange(len(order)) * count // len(order)
    return lambda columns: [
        Estimate.ratio(np.bincount(bins, x), np.bincount(bins)) for x in columns
    ]


def _row(estimate: Estimate, name: str, error: str | None = None) -> dict[str, float]:
    return {name: float(estimate.values[0]), error or f"{name}_error": float(estimate.errors[0])}


def _plateau(series: ShellSeries, average: Averager) -> list[dict[str, float]]:
    """D with all radii scaled alike, and its change from the rule's value, which is far quieter."""
    windows = series.windows
    chosen, rows = mean_of(average, series.parts(windows.radii)), []
    for factor in _FACTORS:
        radii = np.minimum(factor * np.array(windows.radii), windows.radius_of(_LARGEST_SHARE))
        found = mean_of(average, series.parts(radii.tolist()))
        row = {"factor": factor, **_row(found, "action_difference", "error")}
        rows.append(row | _row(found.minus(chosen), "change"))
    return rows


def _profile(series: ShellSeries, average: Averager) -> list[dict[str, float]]:
    """The flowed action and the charge per T⁻³, above the background that the rule takes."""
    windows, shells = series.windows, series.shells
    signs = np.sign(shells["total_charge"])[:, None]
    maps = {"action": shells[FLOWED[LEVELS[-1]]], "charge": shells["charge"] * signs}
    rows = [{"radius": number / windows.nt} for number in range(len(windows.sites))]
    for name, excess in maps.items():
        background = -windows.excess(excess, windows.radii[-1])[:, None] / sum(windows.sites)
        densities = (excess / windows.sites - background) * windows.nt**3
        for row, density in zip(rows, densities.T, strict=True):
            row |= _row(mean_of(average, series.held(density)), name)
    return rows


def _at_couplings(
    samples: Columns, parts: list[np.ndarray], couplings: Sequence[float]
) -> list[Node]:
    """With D in the place of the action."""
    series = np.zeros(len(samples["beta"]))
    for beta in couplings:
        here = samples["beta"] == beta
        series[here] = linearised([part[here] for part in parts])
    return [Node(beta, {**samples, "action": series}, None) for beta in couplings]


def _reweighted(
    samples: Columns, parts: list[np.ndarray], question: Question
) -> tuple[Estimate, list[str]]:
    names = [f"part {n}" for n in range(len(parts))]
    ensemble = Ensemble({**samples, **dict(zip(names, parts, strict=True))})
    betas = ensemble.integration_points(question.beta_min, question.beta_max)
    average = partial(ensemble.expectations, betas=betas)
    slopes = mean_of(average, [ensemble.columns[name] for name in names])
    ratio = slopes.mapped(quadrature.integration(betas, question.points, question.reference))
    plain = ensemble.log_z(question.checked_betas, question.reference)
    where = question.checked_betas, question.reference
    return ratio, reliability.doubts(ensemble, _NAME, *where, plain, question.checked_part(ratio))


def summarise_local(
    samples: Columns, series: ShellSeries, question: Question, couplings: Sequence[float]
) -> LocalSummary:
    """By the slope method if there are `couplings`."""
    windows, slopes, quadrature_errors = series.windows, None, None
    parts = series.parts(windows.radii)
    if couplings:
        nodes = _at_couplings(samples, parts, couplings)
        slopes = Estimate.independent([node.action for node in nodes])
        rule = quadrature.integration(couplings, question.points, question.reference)
        ratio, doubts = (
            slopes.mapped(rule),
            reliability.node_doubts(nodes, _NAME, rule[question.checked]),
        )
        quadrature_errors = quadrature.errors(
            couplings, slopes.values, slopes.errors, question.points, question.reference
        )
    else:
        ratio, doubts = _reweighted(samples, parts, question)

    average = pooled_average(samples, linearised(parts))
    plateau, unclear = _plateau(series, average), series.unclear_share
    rough = series.in_blocks(series.rough(windows.radii[0]))
    exact = series.held(series.rough(windows.radii[0], "end_"))
    shift = mean_of(average, rough).minus(mean_of(average, exact))
    # A bias that the run itself shows replaces a smaller bound.
    size, bound, caveats = (
        abs(plateau[_FACTORS.index(1)]["action_difference"]),
        windows.bias_bound,
        [],
    )
    for cause, change, error in (
        ("its windows are widened", plateau[-1]["change"], plateau[-1]["change_error"]),
        ("only the ends of blocks count", float(shift.values[0]), float(shift.errors[0])),
    ):
        if reliability.exceeds(change, error, bound * size):
            bound = abs(change) / size
            caveats.append(reliability.local_shift(cause, bound))
    facts = {
        "radii": windows.radii,
        "flow_times": [0.0, *(windows.flow_times[level] for level in LEVELS)],
        "bias_bound": bound,
        "unclear_share": unclear,
        **_row(shift, "in_block_shift"),
        "plateau": plateau,
        "profile": _profile(series, average),
    }
    obstacles = [f"{unclear:.0%} of the fields show no single clear lump"] * (
        unclear > _MOST_UNCLEAR
    )
    return LocalSummary(
        ratio, bound * ratio.values, quadrature_errors, slopes, doubts, caveats, obstacles, facts
    )
