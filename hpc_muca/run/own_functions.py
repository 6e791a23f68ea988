"""The user's own functions of the field, which are measured on every sample."""

from __future__ import annotations

import importlib
import math
import numbers
import random
import runpy
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from hpc_muca.errors import Failure, InputError
from hpc_muca.formats.source import completed
from hpc_muca.parallel.world import World
from hpc_muca.sampling.system import Stored
from hpc_muca.schema.sections import function_name
from hpc_muca.schema.values import expand_home
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.fingerprints import ROUNDING, agree
from hpc_muca.storage.record import AnyRecord, Fingerprint

Function = Callable[[np.ndarray], object]
_FEWEST_CALLS, _CALLS_IF_RANDOM = 3, 16  # on each trial field
# Stored fingerprints depend on these two and on `_trial_field`, so none of them may ever change.
_TRIAL_FIELDS = ((0.1, 0), (0.22, 1))  # each one's roughness and centre sector
_DISTINCT_LINKS = 4099


def _cause(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


def _loaded(place: str) -> Function:
    source, _, name = place.rpartition(":")
    try:
        is_file = source.endswith(".py")
        names = (
            runpy.run_path(str(expand_home(source)))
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


def _trial_field(lattice: Sequence[int], roughness: float, centre_sector: int) -> np.ndarray:
    """Return a random SU(3) field that is the same on every machine.

    Its links scatter about unity, and its Polyakov loop has the phase 2π/3 times the sector.
    """
    generator = np.random.RandomState(centre_sector)  # numpy never changes this generator's stream
    noise = generator.normal(0, roughness, (_DISTINCT_LINKS, 2, 6)).view(complex)
    rows = np.eye(2, 3) + noise
    first, second = rows[:, 0], rows[:, 1]
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second -= first * np.sum(first.conj() * second, axis=1, keepdims=True)
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    links = completed(rows)[generator.randint(_DISTINCT_LINKS, size=(*lattice, 4))]
    links[0, :, :, :, 0] *= np.exp(2j * np.pi * centre_sector / 3)
    return links


@contextmanager
def _fixed_random_numbers() -> Iterator[None]:
    """Seed the global generators of Python and numpy for a while, and then restore them."""
    of_python, of_numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002


def _trial_values(place: str, function: Function, links: np.ndarray, calls: int) -> list[float]:
    """Return the values of so many calls, or none if the function fails on this field.

    The links change in their last bit between the calls. So a value that is nothing but rounding,
    such as a deviation from unitarity, scatters as it would between machines.
    """
    values, read_only = [], links.view()
    read_only.flags.writeable = False
    for _ in range(calls):
        try:
            with _fixed_random_numbers():
                values.append(_value(place, function, read_only, Failure))
        except Failure:
            return []
        links *= 1 + np.finfo(float).eps
    return values if all(map(math.isfinite, values)) else []


def _fingerprint(place: str, lattice: Sequence[int]) -> Fingerprint:
    """A function whose values scatter is called more often, so that their mean is known."""
    function = _loaded(place)

    def values(calls: int) -> Fingerprint:
        return [
            _trial_values(place, function, _trial_field(lattice, *kind), calls)
            for kind in _TRIAL_FIELDS
        ]

    found = values(_FEWEST_CALLS)
    if any(max(x) - min(x) > ROUNDING * max(map(abs, x)) for x in found if x):
        return values(_CALLS_IF_RANDOM)
    return found


def checked_fingerprints(record: AnyRecord, directory: RunDirectory) -> dict[str, Fingerprint]:
    """Return the fingerprints to go on with, and refuse a function that has changed.

    Until a run has samples, its functions may change freely. A function that failed on a trial
    field may be mended, and a run that has no fingerprints gets them now.
    """
    found, has_samples = {}, any(extent.count for extent in record.samples)
    for place in record.config.observables:
        name = function_name(place)
        found[name] = now = _fingerprint(place, record.config.extents)
        if not (has_samples and (before := record.fingerprints.get(name))):
            continue
        pairs = list(zip(before, now, strict=True))
        if not agree(before, now) or any(old and not new for old, new in pairs):
            raise InputError(
                f"observables: {place} no longer gives the values on a fixed trial field that it "
                f"gave for the samples in {directory}, so two definitions would be averaged. "
                "Restore the function and what it calls to resume, or choose another --output."
            )
        found[name] = [old or new for old, new in pairs]
    return found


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
