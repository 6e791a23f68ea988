"""Warnings about a valid configuration, above all about keys that have no effect on its run."""

from collections.abc import Sequence

from hpc_muca.methods.description import RunDescription
from hpc_muca.schema.facts import Fact
from hpc_muca.statistics.notices import Code, Notice


def _why_idle(key: str, run: RunDescription) -> str | None:
    """Return the reason why a key has no effect on this run, or None if it has an effect."""
    config = run.config
    if key.startswith("charge.") and run.anchor:  # the anchor's run reads these keys
        return None
    if not run.method.reads(key):
        return f"the {run.method.name} method does not read it"
    is_hmc = config.update.algorithm == "hmc"
    has_one_sector = not (0 in run.sectors or run.anchor)
    has_other_builder = run.method.reads("weight.builder") and config.weight.builder != "paper"
    # Each rule says whether it concerns this key, whether the key then has no effect, and why.
    rules: list[tuple[bool, object, str]] = [
        (config.has_fact(key, Fact.NEEDS_HMC), not is_hmc, "the update is the heatbath"),
        (key == "thermalisation.tuning", not (is_hmc or run.anchor), "the update is the heatbath"),
        (key == "update.overrelaxation", is_hmc, "the update is HMC"),
        (key == "update.acceptance", config.update.steps, "update.steps is given"),
        (
            config.has_fact(key, Fact.NEEDS_PAPER_BUILDER),
            has_other_builder,
            "weight.builder is not paper",
        ),
        (
            key.startswith(("update.gauge_steps", "solver.")),
            not config.quarks,
            "there are no quarks",
        ),
        (
            key.startswith("local."),
            not run.chain_settings.needs.measurements.shells,
            "the local estimator is not in use",
        ),
        (
            config.has_fact(key, Fact.DEFINES_SECTORS),
            not config.topology.constrained,
            "no sectors are checked",
        ),
        (
            key == "topology.block_lengths",
            not run.chain_settings.keeps_sectors,
            "the sector check rejects no blocks in it",
        ),
        (key == "start.q0", has_one_sector, "no chain runs in Q = 0"),
        (key == "parallel.sectors", has_one_sector, "only one sector runs"),
        (key == "save.format", not config.save.every, "save.every is not given"),
    ]
    reasons = (reason for is_about_key, holds, reason in rules if is_about_key and holds)
    return run.theory.idle_keys.get(key) or next(reasons, None)


def advice(run: RunDescription, given: Sequence[str]) -> list[Notice]:
    """Return the warnings about a run whose user has given these keys."""
    weight = run.config.weight
    notices = [
        Notice(
            Code.IDLE_KEY, f"{key} has no effect on this run, as {reason}.", "Leave the key out."
        )
        for key in given
        if (reason := _why_idle(key, run))
    ]
    has_own_windows = (
        run.method.reads("weight.windows") and weight.windows != 1 and not weight.reuse
    )
    if has_own_windows and run.theory.observables.masses_move:
        text = (
            "the quark masses follow S by a map that this run finds for itself. Since it has "
            "windows, it can be merged only with seeds that share this map."
        )
        remedy = "Start each further seed with --set weight.reuse=DIR, where DIR is this run."
        notices.append(Notice(Code.OWN_MASS_MAP, text, remedy))
    return [*notices, *run.estimator.notices]
