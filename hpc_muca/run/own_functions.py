"""The user's own functions of the field, which are measured on every sample."""

from __future__ import annotations

import importlib
import math
import numbers
import runpy
import traceback
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hpc_muca.errors import Failure, InputError
from hpc_muca.formats.source import completed
from hpc_muca.parallel.world import World
from hpc_muca.sampling.system import Stored
from hpc_muca.schema.sections import function_name
from hpc_muca.schema.values import at_home

Function = Callable[[np.ndarray], object]


def _cause(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


def _loaded(place: str) -> Function:
    source, _, name = place.rpartition(":")
    try:
        is_file = source.endswith(".py")
        names = (
            runpy.run_path(str(at_home(source)))
            if is_file
            else vars(importlib.import_module(source))
        )
    except (OSError, ModuleNotFoundError) as error:
        raise InputError(f"observables: {place}: {error}. Mend the name, or install it.") from None
    except Exception as error:
        raise InputError(f"observables: {source} fails with {_cause(error)}. Mend it.") from None
    if not callable(function := names.get(name)):
        raise InputError(f"observables: {source} has no function {name}. Mend the name.")
    return function


def _value(place: str, function: Function, links: np.ndarray, kind: type[Failure]) -> float:
    try:
        value = function(links)
    except Exception as error:
        raise kind(f"observables: {place} fails with {_cause(error)}. Mend it.") from None
    if not isinstance(value, numbers.Real):
        raise kind(
            f"observables: {place} returns {type(value).__name__}. Return one real number, and "
            "give each further number a function of its own."
        )
    return float(value)


def try_functions(places: Sequence[str], lattice: Sequence[int]) -> None:
    """On the unit field, so that a mistake shows before a run has spent anything."""
    for place in places:
        unit = np.broadcast_to(np.eye(3, dtype=complex), (*lattice, 4, 3, 3))
        _value(place, _loaded(place), unit, InputError)


class OwnFunctions:
    """Each sees the whole field, on the first rank of its team. Every method is collective."""

    def __init__(self, world: World, team: World, places: Sequence[str]) -> None:
        self._team, self._functions = team, dict[str, Function]()
        world.on_all(
            lambda: self._functions.update({x: _loaded(x) for x in places if team.is_root})
        )

    def _values(self, shape: tuple[int, ...], shares: list[list]) -> dict[str, float]:
        links = np.empty((*shape[:-2], 3, 3), complex)
        for box, rows in (piece for share in shares for piece in share):
            links[box] = completed(rows)
        links.flags.writeable, found = False, {}
        for place, function in self._functions.items():
            found[function_name(place)] = value = _value(place, function, links, Failure)
            if not math.isfinite(value):
                raise Failure(f"observables: {place} has returned {value}. Mend it, and resume.")
        return found

    def __call__(self, field: Stored) -> dict[str, float]:
        shares = self._team.gather([*field.pieces()])
        return self._team.on_root(partial(self._values, field.shape, shares))
