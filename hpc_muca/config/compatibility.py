"""The keys that must agree when a run is resumed, is combined with another, or lends its weight.

The messages speak of the other or stored run as "there", and of the present one as "here". A
function that lists differences returns an empty text if there are none.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hpc_muca.config.request import Request
from hpc_muca.config.resolving import resolve
from hpc_muca.errors import InputError
from hpc_muca.methods.description import Method, RunDescription
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact, key_facts
from hpc_muca.schema.sections import KeyProblem, function_name


def _same(a: Any, b: Any) -> bool:
    """Return whether two values agree. A β from a temperature may differ in its last digit."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-10)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


def _differences(there: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    """Return a text that lists the keys whose values differ. It is empty if none does."""
    return "; ".join(
        f"{key} is {there.get(key, 'not set')} there and {here.get(key, 'not set')} here"
        for key in sorted(there.keys() | here.keys())
        if not _same(there.get(key), here.get(key))
    )


def theory_differences(there: RunDescription, here: RunDescription) -> str:
    """List how the theory, the lattice or the sectors differ. Such runs cannot be joined."""
    return _differences(there.config.physics, here.config.physics)


def spacing_differences(there: RunDescription, here: RunDescription) -> str:
    """List what `theory_differences` does, but leave out the spatial extents."""

    def keys(config: Config) -> dict[str, Any]:
        return config.physics | {"lattice": config.lattice and f"Nt = {config.lattice[0]}"}

    return _differences(keys(there.config), keys(here.config))


def discretisation_differences(there: RunDescription, here: RunDescription) -> str:
    """List how the actions differ, but for the masses. Such runs share no continuum limit."""

    def action_keys(run: RunDescription) -> dict[str, Any]:
        prefixes = "action", "quarks.flavours", "quarks.stout."
        return {key: value for key, value in run.config.flat.items() if key.startswith(prefixes)}

    return _differences(action_keys(there), action_keys(here))


def merging_differences(there: RunDescription, here: RunDescription) -> str:
    """List how the physics, the method or its couplings differ. Such runs cannot pool samples."""

    def shared_keys(config: Config) -> dict[str, Any]:
        keys = config.values_with(Fact.MERGED_RUNS_SHARE)
        rows = {"beta.report": config.range.report} if there.method.runs_at_rows else {}
        return config.physics | {k: v for k, v in keys.items() if there.method.reads(k)} | rows

    return _differences(shared_keys(there.config), shared_keys(here.config))


def may_change(key: str, method: Method) -> bool:
    """Return whether a key may have a new value when a run of this method is resumed."""
    if key == "beta.report":
        return not method.runs_at_rows
    is_only_for_anchor = Config.has_fact(key, Fact.PASSED_TO_ANCHOR) and not method.reads(key)
    return Config.has_fact(key, Fact.MAY_CHANGE) or is_only_for_anchor


def _same_functions(stored: Sequence[str], given: Sequence[str]) -> list[str] | None:
    """Return the given `observables` in the stored order, or None if their names are others.

    Their files may be spelt differently, or have moved. The job then checks by their fingerprints
    that they are the same functions.
    """
    by_name = {function_name(reference): reference for reference in given}
    names = [function_name(reference) for reference in stored]
    return [by_name[name] for name in names] if by_name.keys() == set(names) else None


def resumed(
    stored: RunDescription,
    given: Sequence[str],
    request: Request,
    directory: str,
    remedy: str = "choose another --output",
) -> RunDescription:
    """Return the run to go on with, which is the stored one with the request's permitted changes.

    `given` lists the keys that the stored run's user had set. A key that was left out both times
    keeps its stored value, even if its default has changed. Any other change raises `InputError`,
    whose message names the run's `directory` and offers `remedy` as the other way out.
    """
    named = {*given, *request.given}
    if any(key.startswith("anchor.") for key in named):  # its keys make sense only together
        named |= {key for key in key_facts(Config) if key.startswith("anchor.")}
    if "local.q0_chain" in request.automatic:  # the run has settled it, or has yet to
        named.discard("local.q0_chain")
    changeable = {key for key in named if may_change(key, stored.method)}
    before, now = stored.config.flat, request.config.flat
    if references := _same_functions(stored.config.observables, request.config.observables):
        changeable.add("observables")
        now = {**now, "observables": references}
    fixed = named - changeable
    there, here = ({key: flat[key] for key in flat.keys() & fixed} for flat in (before, now))
    if differences := _differences(there, here):
        raise InputError(
            f"{request.source}: {directory} holds a run with other settings: {differences}. "
            f"Restore them to resume it, or {remedy}."
        )
    kept = {key: value for key, value in before.items() if key not in changeable}
    try:
        run = resolve(kept | {key: value for key, value in now.items() if key in changeable})
    except KeyProblem as problem:
        raise InputError(f"{request.source}: {problem.key}: {problem}.") from None
    if len(run.sectors) < len(stored.sectors):
        key = "cross_check" if stored.config.local.cross_check else "q0_chain"
        raise InputError(
            f"{request.source}: local.{key}: {directory} holds a Q = 0 chain, which would "
            f"be lost. Keep the key true to resume it, or {remedy}."
        )
    return run
