"""Which keys must agree when a run is resumed, merged with another, or lends its weight."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from hpc_muca.errors import InputError
from hpc_muca.run.config import Config
from hpc_muca.run.request import Request, flatten, nest

ADJUSTABLE = (
    "beta.reference",
    "beta.report",
    "checkpoint.",
    "parallel.",
    "production.",
    "weight.patience",
)
PHYSICS = (
    "method",
    "slope.points",
    "model",
    "lattice",
    "gaussian.",
    "beta.min",
    "beta.max",
    "topology.flow_time",
    "topology.flow_step",
    "topology.threshold",
)


def _same(a: Any, b: Any) -> bool:
    """Couplings computed from temperatures may differ in the last digit between machines."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-10)
    return bool(a == b)


def _differences(first: Config, second: Config, matters: Callable[[str], bool]) -> str:
    a, b = flatten(first), flatten(second)
    return "; ".join(
        f"{key} is {a.get(key, 'not set')} there and {b.get(key, 'not set')} here"
        for key in sorted(a.keys() | b.keys())
        if matters(key) and not _same(a.get(key), b.get(key))
    )


def physics_differences(there: Config, here: Config) -> str:
    return _differences(there, here, lambda key: key.startswith(PHYSICS))


def resumed(stored: Config, given: Sequence[str], request: Request, directory: str) -> Config:
    """The configuration to go on with: the stored one, with the request's adjustable keys.

    A key that was left out both times keeps its stored value, even if its default has changed.
    """
    named = {*given, *request.given}
    differences = _differences(
        stored, request.config, lambda key: key in named and not key.startswith(ADJUSTABLE)
    )
    if differences:
        raise InputError(
            f"{request.source}: {directory} holds a run with other settings: {differences}. "
            "Restore them to resume it, or choose another --output."
        )
    kept = {
        k: v for k, v in flatten(stored).items() if not (k.startswith(ADJUSTABLE) and k in named)
    }
    new = {
        k: v for k, v in flatten(request.config).items() if k.startswith(ADJUSTABLE) and k in named
    }
    return Config.model_validate(nest(kept | new))
