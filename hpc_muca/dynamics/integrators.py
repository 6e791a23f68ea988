"""Symmetric integrators, as alternating kicks of the momenta and moves of the positions."""

from __future__ import annotations

from typing import NamedTuple


class Integrator(NamedTuple):
    """One step of length 1. It begins and ends with a kick; its error is O(step^order)."""

    kicks: tuple[float, ...]
    moves: tuple[float, ...]
    order: int

    def schedule(self, length: float, steps: int) -> list[tuple[float, float]]:
        """The (kick, move) pairs of a trajectory, with the kicks where two steps meet merged."""
        first, *inner, last = self.kicks
        kicks = [first, *([*inner, last + first] * steps)[:-1], last]
        moves = [*self.moves * steps, 0.0]
        step = length / steps
        return [(kick * step, move * step) for kick, move in zip(kicks, moves, strict=True)]


# The coefficients are those of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272.
_LAMBDA = 0.1931833275037836
_R1, _R2 = 0.08398315262876693, 0.2539785108410595
_R3, _R4 = 0.6822365335719091, -0.03230286765269967

INTEGRATORS = {
    "leapfrog": Integrator((0.5, 0.5), (1.0,), order=2),
    "omf2": Integrator((_LAMBDA, 1 - 2 * _LAMBDA, _LAMBDA), (0.5, 0.5), order=2),
    "omf4": Integrator(
        (_R1, _R3, 0.5 - _R1 - _R3, 0.5 - _R1 - _R3, _R3, _R1),
        (_R2, _R4, 1 - 2 * (_R2 + _R4), _R4, _R2),
        order=4,
    ),
}
