"""Which keys must agree when a run is resumed, merged with another, or lends its weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from hpc_muca.errors import InputError
from hpc_muca.run.config import Config
from hpc_muca.run.request import Request, flatten, nest, schema_keys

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
    "weight.patience",
)
_PLACE = (
    "model",
    "lattice",
    "gaussian.",
    "topology.constrained",
    "topology.flow_time",
    "topology.flow_integrator",
    "topology.flow_step",
    "topology.threshold",
)
_PHYSICS = (*_PLACE, "method", "beta.min", "beta.max")


def _same(a: Any, b: Any) -> bool:
    """Couplings computed from temperatures may differ in the last digit between machines."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-10)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


def _differences(first: Config, second: Config, matters: Callable[[str], bool]) -> str:
    a, b = flatten(first), flatten(second)
    return "; ".join(
        f"{key} is {a.get(key, 'not set')} there and {b.get(key, 'not set')} here"
        for key in sorted(a.keys() | b.keys())
        if matters(key) and not _same(a.get(key), b.get(key))
    )


def physics_differences(there: Config, here: Config) -> str:
    physics = _PHYSICS + {"slope": ("slope.points",), "charge": ("beta.report",)}.get(
        there.method, ()
    )
    return _differences(there, here, lambda key: key.startswith(physics))


def place_differences(there: Config, here: Config) -> str:
    """In the lattice and in the definition of its sectors."""
    return _differences(there, here, lambda key: key.startswith(_PLACE))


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
    adjustable = _ADJUSTABLE + (() if stored.couplings else ("beta.report", "charge."))
    if any(key.startswith("anchor.") for key in named):  # its keys make sense only together
        named |= {key for key in schema_keys() if key.startswith("anchor.")}
    differences = _differences(
        stored, request.config, lambda key: key in named and not key.startswith(adjustable)
    )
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
    config = Config.model_validate(nest(kept | new))
    if len(config.sectors) < len(stored.sectors):
        raise InputError(
            f"{request.source}: local.cross_check: {directory} holds a Q = 0 chain, which would "
            f"be lost. Keep the key true to resume it, or {remedy}."
        )
    return config
