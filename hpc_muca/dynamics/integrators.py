"""Symmetric integrators, which alternate kicks and moves, on one time scale or on several."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from hpc_muca.dynamics.terms import PhaseSpace, Term


class Integrator(NamedTuple):
    """One step of length 1. It begins and ends with a kick; its error is O(step^order)."""

    kicks: tuple[float, ...]
    moves: tuple[float, ...]
    order: int
    reach: float  # the step at which pure glue on 10⁴ sites accepts about 80%

    def usual_step(self, sites: int) -> float:
        return self.reach / (sites / 1e4) ** (0.5 / self.order)


class Level(NamedTuple):
    """One time scale. It makes so many steps for each move of the level above it."""

    terms: Sequence[Term]
    integrator: Integrator
    steps: int


Scales = tuple[tuple[Integrator, int], ...]


def _events(scales: Scales, length: float, level: int = 0) -> Iterator[tuple[int | None, float]]:
    """Each kick with its level and its time, and each move with no level."""
    if level == len(scales):
        yield None, length
        return
    integrator, steps = scales[level]
    for _ in range(steps):
        for kick, move in itertools.zip_longest(integrator.kicks, integrator.moves):
            yield level, kick * (length / steps)
            if move is not None:
                yield from _events(scales, move * (length / steps), level + 1)


@lru_cache(64)
def _schedule(scales: Scales, length: float) -> list[tuple[list[float], float]]:
    """The time for which each level kicks, and then the move. Kicks that meet are merged."""
    steps, kicks, schedule = scales[0][1], [0.0] * len(scales), []
    for level, time in (*_events(scales, steps), (None, 0.0)):
        if level is None:
            schedule.append(([kick * (length / steps) for kick in kicks], time * (length / steps)))
            kicks = [0.0] * len(scales)
        else:
            kicks[level] += time
    return schedule


def integrate(space: PhaseSpace, levels: Sequence[Level], length: float) -> Iterator[None]:
    """Make a trajectory, with the slowest level first. It yields after each step of that level."""
    schedule = _schedule(tuple(level[1:] for level in levels), length)
    moves_per_step = (len(schedule) - 1) // levels[0].steps
    for number, (kicks, move) in enumerate(schedule, 1):
        for level, kick in zip(levels, kicks, strict=True):
            for term in level.terms if kick else ():
                term.kick(kick)
        space.move(move)
        if move and number % moves_per_step == 0:
            yield


# The coefficients are those of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272.
_LAMBDA = 0.1931833275037836
_R1, _R2 = 0.08398315262876693, 0.2539785108410595
_R3, _R4 = 0.6822365335719091, -0.03230286765269967

INTEGRATORS = {
    "leapfrog": Integrator((0.5, 0.5), (1.0,), order=2, reach=0.04),
    "omf2": Integrator((_LAMBDA, 1 - 2 * _LAMBDA, _LAMBDA), (0.5, 0.5), order=2, reach=0.11),
    "omf4": Integrator(
        (_R1, _R3, 0.5 - _R1 - _R3, 0.5 - _R1 - _R3, _R3, _R1),
        (_R2, _R4, 1 - 2 * (_R2 + _R4), _R4, _R2),
        order=4,
        reach=0.4,
    ),
}
