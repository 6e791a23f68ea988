"""Which keys must agree when a run is resumed, merged with another, or lends its weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hpc_muca.config.request import Request
from hpc_muca.config.resolving import resolve
from hpc_muca.errors import InputError
from hpc_muca.methods.registry import method_of
from hpc_muca.schema.config import Config, flatten, is_among, schema_keys
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.registry import theory_of

_ADJUSTABLE = (
    "anchor.",
    "axion.",
    "beta.reference",
    "checkpoint.",
    "local.cross_check",
    "parallel.",
    "plots",
    "production.",
    "save.",
    "scale.",
    "solver.most_iterations",
    "topology.edge_moves",
    "weight.patience",
)


def _same(a: Any, b: Any) -> bool:
    """Couplings computed from temperatures may differ in the last digit between machines."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-10)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


def _differences(there: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{key} is {there.get(key, 'not set')} there and {here.get(key, 'not set')} here"
        for key in sorted(there.keys() | here.keys())
        if not _same(there.get(key), here.get(key))
    )


def _chosen(config: Config, matters: Callable[[str], bool]) -> dict[str, Any]:
    return {key: value for key, value in flatten(config).items() if matters(key)}


def theory_differences(there: Config, here: Config) -> str:
    """In the theory, its lattice and the definition of its sectors. Such runs cannot be joined."""
    return _differences(theory_of(there).identity, theory_of(here).identity)


def discretisation_differences(there: Config, here: Config) -> str:
    """In the action, or in the quarks apart from their masses. Their lattice artefacts differ."""
    keys = "action", "quarks.flavours", "quarks.stout."
    return _differences(*(_chosen(c, lambda key: is_among(key, keys)) for c in (there, here)))


def merging_differences(there: Config, here: Config) -> str:
    """In those, or in the method and its couplings. Such runs cannot pool their samples."""
    keys = {"method", "beta.min", "beta.max", *method_of(there).identity_keys}
    return _differences(
        *(theory_of(c).identity | _chosen(c, keys.__contains__) for c in (there, here))
    )


def resumed(
    stored: Config,
    given: Sequence[str],
    request: Request,
    directory: str,
    remedy: str = "choose another --output",
) -> Config:
    """The configuration to go on with: the stored one, with the request's adjustable keys.

    A key that was left out both times keeps its stored value, even if its default has changed.
    """
    named = {*given, *request.given}
    adjustable = _ADJUSTABLE + (
        () if method_of(stored).runs_at_rows else ("beta.report", "charge.")
    )
    if any(key.startswith("anchor.") for key in named):  # its keys make sense only together
        named |= {key for key in schema_keys() if key.startswith("anchor.")}
    fixed = {key for key in named if not key.startswith(adjustable)}
    differences = _differences(*(_chosen(c, fixed.__contains__) for c in (stored, request.config)))
    if differences:
        raise InputError(
            f"{request.source}: {directory} holds a run with other settings: {differences}. "
            f"Restore them to resume it, or {remedy}."
        )
    kept = {
        k: v for k, v in flatten(stored).items() if not (k.startswith(adjustable) and k in named)
    }
    new = {
        k: v for k, v in flatten(request.config).items() if k.startswith(adjustable) and k in named
    }
    try:
        config = resolve(kept | new)[0]
    except KeyProblem as problem:
        raise InputError(f"{request.source}: {problem.key}: {problem}.") from None
    if len(method_of(config).sectors) < len(method_of(stored).sectors):
        raise InputError(
            f"{request.source}: local.cross_check: {directory} holds a Q = 0 chain, which would "
            f"be lost. Keep the key true to resume it, or {remedy}."
        )
    return config
