"""The reasons not to trust an error bar, and not to call the ratio χ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.nodes import Node, effective_blocks
from hpc_muca.analysis.reweighting import Ensemble

FEWEST_ROUND_TRIPS = 20  # an error from this many is itself uncertain by a sixth
_FEWEST_EFFECTIVE_BLOCKS = 5
_FEWEST_PER_ROW = 10
_FEWEST_TRIPS_PER_WALKER = 2
_CORRELATED, _DRIFTING, _DISAGREEING = 3.0, 3.5, 3.5  # standard deviations
COMMON = 0.1  # Z1/Z0 from which the other sectors matter to χ
_NEAR_TC = 1.1

NOT_RARE = "Z1 may not be small beside Z0"
_REMEDY = "Raise production.updates and resume."


def _neighbour_correlation(x: np.ndarray) -> float:
    """The correlation of successive blocks, in standard deviations."""
    return float(np.sqrt(len(x)) * (x[1:] * x[:-1]).sum() / (x * x).sum()) if x.any() else 0.0


def too_short(ensemble: Ensemble, name: str) -> list[str]:
    """Why these samples are too few for any error, if they are."""
    trips = ensemble.round_trips
    if trips < 2:
        return [
            f"{name} made {trips} round trips. The ratios may be far off, by much more than "
            f"their errors: at least {FEWEST_ROUND_TRIPS} are needed. {_REMEDY}"
        ]
    if trips < FEWEST_ROUND_TRIPS:
        return [
            f"{name} made only {trips} round trips, and errors need at least "
            f"{FEWEST_ROUND_TRIPS}. {_REMEDY}"
        ]
    if ensemble.trips_per_walker < _FEWEST_TRIPS_PER_WALKER:
        return [
            f"the walkers of {name} made only {ensemble.trips_per_walker:.1f} round trips each, so "
            f"they may all remember their common start. {_REMEDY} Fewer walkers help too."
        ]
    if ensemble.independent_blocks < FEWEST_ROUND_TRIPS:
        return [
            f"{name} is too short beside its autocorrelation time: its {trips} round trips "
            f"make only {ensemble.independent_blocks} independent blocks. {_REMEDY}"
        ]
    return []


def _slow_mode(name: str) -> str:
    return (
        f"{name} has a mode that is slower than its jackknife blocks, or was not in "
        f"equilibrium, so the errors are too small. {_REMEDY}"
    )


def doubts(
    ensemble: Ensemble,
    name: str,
    betas: Sequence[float],
    reference: float,
    plain: Estimate,
    log_z: Estimate,
) -> list[str]:
    """Why the errors of a sector's ln Z(β) − ln Z(reference) cannot be trusted, if so."""
    if short := too_short(ensemble, name):
        return short
    found = []
    thin = [
        beta
        for beta in sorted({reference, *betas})
        if ensemble.effective_blocks(beta) < _FEWEST_EFFECTIVE_BLOCKS
    ]
    if thin:
        listed = ", ".join(f"{beta:.6g}" for beta in thin)
        found.append(f"{name} owes its weight at β = {listed} to a few round trips. {_REMEDY}")
    worst = int(np.argmax(plain.errors))
    drift = ensemble.drift(ensemble.weights(betas[worst]), ensemble.weights(reference))
    drifts = abs(drift) > _DRIFTING * plain.errors[worst]
    if drifts or _neighbour_correlation(log_z.deviations[:, worst]) > _CORRELATED:
        found.append(_slow_mode(name))
    return found


def no_number(name: str, trips: int) -> str:
    return f"{name} has made {trips} round trips between the sectors, so it has no Z1/Z0. {_REMEDY}"


def charge_doubts(ensemble: Ensemble, name: str, ratio: Estimate) -> list[str]:
    """The same for ln(Z1/Z0) at one coupling of the charge method."""
    if short := too_short(ensemble, name):
        return short
    sectors = ensemble.columns["sector"]
    if min(ensemble.effective_blocks(0.0, sectors == n) for n in (0, 1)) < _FEWEST_PER_ROW:
        return [
            f"{name} owes the weight of a sector to a few round trips. {_REMEDY} More "
            "charge.smearing helps too."
        ]
    drift = ensemble.drift(*(ensemble.weights(0.0) * (sectors == n) for n in (1, 0)))
    is_slow = _neighbour_correlation(ratio.deviations[:, 0]) > _CORRELATED
    return [_slow_mode(name)] if is_slow or abs(drift) > _DRIFTING * ratio.errors[0] else []


def node_doubts(nodes: Sequence[Node], name: str, rows: np.ndarray) -> list[str]:
    """The same for the slope method, whose results weigh the nodes as the `rows` say."""
    found = []
    counts = [effective_blocks(nodes, row) for row in rows if row.any()]
    if counts and (min(counts) < _FEWEST_PER_ROW or max(counts) < FEWEST_ROUND_TRIPS):
        found.append(
            f"{name} is too short beside the autocorrelation time of S: the errors rest on as few "
            f"as {max(min(counts), 1):.0f} independent blocks. {_REMEDY}"
        )
    if stuck := [f"{node.beta:.6g}" for node in nodes if node.is_stuck]:
        found.append(f"{name} has hardly moved at β = {', '.join(stuck)}. {_REMEDY}")
    slowness = [_neighbour_correlation(node.action.deviations[:, 0]) for node in nodes]
    if max(*slowness, sum(slowness) / np.sqrt(len(nodes))) > _DRIFTING:
        found.append(_slow_mode(name))
    excesses = np.array([node.early_excess() for node in nodes])
    drifting = [node.beta for node, z in zip(nodes, excesses, strict=True) if abs(z) > _DRIFTING]
    if drifting or abs(excesses.sum()) > _DRIFTING * np.sqrt(len(nodes)):
        found.append(too_little_settling(name, drifting or [node.beta for node in nodes]))
    return found


def too_little_settling(name: str, betas: Sequence[float]) -> str:
    listed = ", ".join(f"{beta:.6g}" for beta in sorted(set(betas)))
    return (
        f"{name} was not thermalised at β = {listed}: S still drifted. Start a "
        "new run with a larger slope.settling."
    )


def disagreement(
    betas: Sequence[float], shifts: np.ndarray, noise: np.ndarray, errors: Sequence[float]
) -> list[str]:
    """Whether the improved ratios differ from the plain ones by a significant amount."""
    rows = zip(betas, abs(shifts), noise, errors, strict=False)
    odd = [
        (shift / n, beta)
        for beta, shift, n, error in rows
        if shift > max(_DISAGREEING * n, error / 3) and n > 0
    ]
    if not odd:
        return []
    return [
        "the improved estimate differs from the plain, exact one by {:.1f}σ at β = {:.6g}. Trust "
        "plain_ln_ratio, or start a new run with a smaller topology.check_every.".format(*max(odd))
    ]


def exceeds(change: float, error: float, bound: float) -> bool:
    """Whether a change is both significant and larger than the bound on it."""
    return abs(change) > max(_DISAGREEING * error, bound)


def local_shift(cause: str, share: float) -> str:
    return (
        f"the local estimate moves by {share:.1%} when {cause}, which is more than its usual bound "
        "allows. That much is now its systematic_error."
    )


def whole_box_disagreement(betas: Sequence[float], pulls: np.ndarray) -> list[str]:
    """From the local ratios less those of the whole box, in standard deviations."""
    worst = int(np.argmax(abs(pulls)))
    if abs(pulls[worst]) <= _DISAGREEING:
        return []
    return [
        f"the local estimate differs from that of the whole box by {abs(pulls[worst]):.1f}σ at "
        f"β = {betas[worst]:.6g}. Trust whole_box_ln_ratio, or start a new run in a wider box."
    ]


def caveats(
    betas: Sequence[float],
    temperatures: Sequence[float | None],
    leak_from_zero: np.ndarray,
    leak_from_one: np.ndarray,
) -> list[str]:
    """Where Z1 is not small beside Z0. By detailed balance, Z1/Z0 ≈ the ratio of the leaks."""
    common = [
        beta
        for beta, temperature, out, back in zip(
            betas, temperatures, leak_from_zero, leak_from_one, strict=True
        )
        if out > max(COMMON * back, 1e-9) or (temperature is not None and temperature < _NEAR_TC)
    ]
    return not_rare(common)


def not_rare(common: Sequence[float]) -> list[str]:
    """The warning for these couplings, if there are any."""
    if not common:
        return []
    return [
        f"Up to β = {max(common):.6g}, {NOT_RARE}. The results still hold for "
        "Z1/Z0, but there that is not χV, to which other sectors contribute."
    ]
