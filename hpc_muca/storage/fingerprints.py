"""Whether two versions of a user's function compute the same, judged by their fingerprints.

A fingerprint holds the values of several calls on each of some fixed trial fields, and no values
for a field on which the function failed. `run.user_functions` makes it.
"""

import math
import os
import statistics
from collections.abc import Sequence

from hpc_muca.schema.sections import function_name
from hpc_muca.storage.record import Fingerprint
from hpc_muca.storage.stored import StoredRun

ROUNDING = 1e-6  # the relative tolerance, which allows for single precision on another machine
_STANDARD_ERRORS = 6  # by how many the means of a random function may differ


def agree(one: Fingerprint, other: Fingerprint) -> bool:
    """Return whether the means agree, within rounding and scatter, on the fields that both have."""
    pairs = [(a, b) for a, b in zip(one, other, strict=True) if a and b]
    size = max((abs(value) for a, b in pairs for value in (*a, *b)), default=0.0)
    for a, b in pairs:
        scatter = max(statistics.stdev(a), statistics.stdev(b))
        error = scatter * math.sqrt(1 / len(a) + 1 / len(b))
        difference = abs(statistics.mean(a) - statistics.mean(b))
        if difference > ROUNDING * size + _STANDARD_ERRORS * error:
            return False
    return True


def _references(run: StoredRun) -> dict[str, str]:
    """Return the entries of a run's key `observables`, by the name of their function."""
    return {
        function_name(reference): os.path.normpath(reference)
        for reference in run.record.config.observables
    }


def _have_one_function(name: str, one: StoredRun, other: StoredRun) -> bool:
    """Return whether two runs mean the same function by this name.

    Where fingerprints cannot tell, the runs must have named the same file or module.
    """
    first, second = (run.record.fingerprints.get(name, []) for run in (one, other))
    if any(a and b for a, b in zip(first, second, strict=False)):
        return agree(first, second)
    return _references(one)[name] == _references(other)[name]


def definitions(runs: Sequence[StoredRun]) -> dict[str, list[list[StoredRun]]]:
    """Return, for each function's name, the groups of runs that mean the same function by it."""
    by_name: dict[str, list[list[StoredRun]]] = {}
    for run in runs:
        for name in _references(run):
            groups = by_name.setdefault(name, [])
            for group in groups:
                if all(_have_one_function(name, run, member) for member in group):
                    group.append(run)
                    break
            else:
                groups.append([run])
    return by_name


def disputed_names(runs: Sequence[StoredRun]) -> list[str]:
    """Return the names by which these runs mean different functions."""
    return [name for name, groups in definitions(runs).items() if len(groups) > 1]
