"""What a user should know of a valid configuration before it runs."""

from __future__ import annotations

from collections.abc import Sequence

from hpc_muca.config.defaults import BUILDER_KEYS, HMC_KEYS
from hpc_muca.config.resolving import anchor_run
from hpc_muca.estimators.local_checks import stands_aside
from hpc_muca.methods.method import Method
from hpc_muca.methods.registry import method_of
from hpc_muca.schema.config import FLOW_KEYS, Config, is_among
from hpc_muca.statistics.notices import Code, Notice


def _idle_reason(key: str, method: Method) -> str | None:
    config, anchor = method.config, anchor_run(method.config)
    if key.startswith("charge.") and anchor:
        return None
    if not method.reads(key):
        return f"the {method.name} method does not read it"
    is_hmc = config.update.algorithm == "hmc"
    reasons: list[tuple[Sequence[str], object, str]] = [
        *(([name], True, reason) for name, reason in method.theory.idle_keys.items()),
        (HMC_KEYS, not is_hmc, "the update is the heatbath"),
        (["thermalisation.tuning"], not (is_hmc or anchor), "the update is the heatbath"),
        (["update.overrelaxation"], is_hmc, "the update is HMC"),
        (["update.acceptance"], config.update.steps, "update.steps is given"),
        (
            BUILDER_KEYS,
            method.reads("weight.builder") and config.weight.builder != "paper",
            "weight.builder is not paper",
        ),
        (["update.gauge_steps", "solver."], not config.quarks, "there are no quarks"),
        (["local."], not method.is_local, "the local estimator is not in use"),
        (FLOW_KEYS, not config.topology.constrained, "no sectors are checked"),
        (["topology.block_lengths"], not method.holds_sectors, "no block is ever undone"),
        (["start.q0"], 0 not in method.sectors and not anchor, "no chain runs in Q = 0"),
        (["parallel.sectors"], 0 not in method.sectors and not anchor, "only one sector runs"),
        (["save.format"], not config.save.every, "save.every is not given"),
    ]
    return next((why for keys, holds, why in reasons if holds and is_among(key, keys)), None)


def _estimator_advice(method: Method) -> list[Notice]:
    if method.config.estimator == "local" and not method.is_local:
        return [stands_aside(method.theory.locality.obstacles)]
    return []


def advice(config: Config, given: Sequence[str]) -> list[Notice]:
    method = method_of(config)
    idle = [
        Notice(Code.IDLE_KEY, f"{key} has no effect on this run, as {reason}.")
        for key in given
        if (reason := _idle_reason(key, method))
    ]
    if method.reads("weight.windows") and config.weight.windows != 1 and not config.weight.reuse:
        text = "further seeds with windows can be merged with this one only if they give it as "
        moves = any(term.flavour.moves for term in method.theory.mass_terms)
        idle += [Notice(Code.OWN_MASS_MAP, text + "weight.reuse.")] * moves
    return idle + _estimator_advice(method)
