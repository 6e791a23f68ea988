"""Symmetric symplectic integrators for HMC, on one time scale or on several nested ones.

An integrator alternates kicks and moves. A kick changes the momenta by the force at fixed
variables, and a move changes the variables at fixed momenta. With several time scales, each move of
a slower one is replaced by whole steps of the next faster one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from hpc_muca.dynamics.terms import PhaseSpace, Term


class Integrator(NamedTuple):
    """The pattern of one step, which begins and ends with a kick."""

    kicks: tuple[float, ...]  # the duration of each kick, as a share of the step
    moves: tuple[float, ...]  # the duration of each move between two kicks, as a share of the step
    order: int  # the error of a trajectory is O(step^order)
    reference_step: float  # the step at which pure glue on 10⁴ sites accepts about 80%

    def usual_step(self, sites: int) -> float:
        """Return the step at which pure glue accepts about 80%, from rms ΔH ∝ √sites step^order."""
        return self.reference_step / math.pow(sites / 1e4, 0.5 / self.order)


class TimeScale(NamedTuple):
    """One time scale of a trajectory."""

    terms: Sequence[Term]  # the terms whose forces act on this scale
    integrator: Integrator
    steps: int  # the steps in each move of the next slower level, or else in the whole trajectory


_TimeScales = tuple[tuple[Integrator, int], ...]  # the integrator and the steps of each level


def _kicks_and_moves(
    scales: _TimeScales, length: float, level: int = 0
) -> Iterator[tuple[int | None, float]]:
    """Yield what this level and the faster ones do during the time `length`, in order.

    A kick is the pair (number of its level, duration), and a move is the pair (None, duration).
    """
    if level == len(scales):
        yield None, length
        return
    integrator, steps = scales[level]
    for _ in range(steps):
        for kick, move in itertools.zip_longest(integrator.kicks, integrator.moves):
            yield level, kick * (length / steps)
            if move is not None:
                yield from _kicks_and_moves(scales, move * (length / steps), level + 1)


@lru_cache(64)
def _schedule(scales: _TimeScales, length: float) -> list[tuple[list[float], float]]:
    """Return a trajectory as pairs: the duration of each level's kick, and of the move after them.

    Kicks with no move between them are merged, which saves a force. The last move has duration 0.
    """
    steps = scales[0][1]
    step = length / steps
    kicks = [0.0] * len(scales)
    schedule = []
    for level, duration in (*_kicks_and_moves(scales, steps), (None, 0.0)):  # in units of `step`
        if level is None:
            schedule.append(([kick * step for kick in kicks], duration * step))
            kicks = [0.0] * len(scales)
        else:
            kicks[level] += duration
    return schedule


def integrate(space: PhaseSpace, levels: Sequence[TimeScale], length: float) -> Iterator[None]:
    """Integrate the equations of motion for the time `length`. Collective.

    `levels` begin with the slowest. This generator yields after the last move of each step of that
    level, so that the caller can measure the field. It must be exhausted to make the last kick.
    """
    schedule = _schedule(tuple((level.integrator, level.steps) for level in levels), length)
    moves_per_step = (len(schedule) - 1) // levels[0].steps
    for number, (kicks, move) in enumerate(schedule, 1):
        for level, kick in zip(levels, kicks, strict=True):
            if kick:
                for term in level.terms:
                    term.kick(kick)
        space.move(move)
        if move and number % moves_per_step == 0:
            yield


# The coefficients are those of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272.
_LAMBDA = 0.1931833275037836
_R1, _R2 = 0.08398315262876693, 0.2539785108410595
_R3, _R4 = 0.6822365335719091, -0.03230286765269967

INTEGRATORS = {
    "leapfrog": Integrator(kicks=(0.5, 0.5), moves=(1.0,), order=2, reference_step=0.04),
    "omf2": Integrator(
        kicks=(_LAMBDA, 1 - 2 * _LAMBDA, _LAMBDA), moves=(0.5, 0.5), order=2, reference_step=0.11
    ),
    "omf4": Integrator(
        kicks=(_R1, _R3, 0.5 - _R1 - _R3, 0.5 - _R1 - _R3, _R3, _R1),
        moves=(_R2, _R4, 1 - 2 * (_R2 + _R4), _R4, _R2),
        order=4,
        reference_step=0.4,
    ),
}
