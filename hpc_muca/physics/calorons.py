"""What is measured of the caloron in a field with |Q| = 1."""

from typing import NamedTuple

import numpy as np

Centre = tuple[float, ...]  # x, y and z
FLOWED = tuple(f"flowed_{n}" for n in range(4))  # S, from early in the flow to its end
# S and Σ|A|², as means over a block and at its end; S along the flow; and the charge after it.
MAPS = ("action", "force", "end_action", "end_force", *FLOWED, "charge")


class Shells(NamedTuple):
    """The `MAPS` of a block, in shells around the caloron."""

    peak: Centre  # where the caloron is at the end of the block
    totals: np.ndarray  # of each map, over the whole box
    excess: np.ndarray  # of each map in each shell, over the shell's share of the total


class Caloron(NamedTuple):
    """What the sector check has seen of a field in |Q| = 1. The names are those of columns."""

    caloron_size: float  # ρ after the flow, in lattice spacings
    later_charge: float  # after a flow that is longer by `flows.LONGER` of its time
