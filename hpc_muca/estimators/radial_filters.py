"""The radii that the local estimator takes, and the bound on its bias.

Both are fixed in advance, from the lattice and the flow alone. `docs/local.md` gives the
measurements behind the numbers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

LEVELS = (1, 2, 3)  # the flowed maps that take over from each other, going outward
_EDGE = 0.3  # a window falls from 1 to 0 within this share of its radius, on either side of it
# An inner window reaches beyond the caloron's core by so many radii √(8t) of the next flow time.
_CORE, _REACH = 0.4, 0.8
_OUTERMOST, _LARGEST_SHARE = 1.4, 0.45  # R·T, and the share of the box
# What lies beyond the windows, as shares of D. These two are added to the last term. They hold at
# `_OUTERMOST`, and fall as 1/R³.
_DIPOLE_TAIL, _FLOW_TAIL = 0.02, 0.3  # the second is per unit of (8tT²)²
# And these are bounds.
_INNER_TAIL, _TAIL_PER_FLOW = 0.01, 0.02  # the second is per unit of 8tT²
_OUTER_TAIL, _TAIL_DECAY = 0.015, 3.0  # at `_OUTERMOST`, and its rate of decay with R·T
_FLOW_TAIL_DOUBT = 0.5  # as a share of that tail


@dataclass(frozen=True)
class RadialFilters:
    """Radii are in units of 1/T."""

    nt: int
    sites: Sequence[int]  # in each shell
    flow_times: Sequence[float]  # of the flowed maps

    def _filter(self, radius: float) -> np.ndarray:
        place = (np.arange(len(self.sites)) / (radius * self.nt) - 1 + _EDGE) / (2 * _EDGE)
        return np.cos(np.pi / 2 * place.clip(0, 1)) ** 2

    def share(self, radius: float) -> float:
        """Of the box that the window covers."""
        return float(np.average(self._filter(radius), weights=self.sites))

    def excess(self, shells: np.ndarray, radius: float) -> np.ndarray:
        """E_R = Σ (w − v) f / (1 − v), from shells that hold the excess over the box's mean."""
        return shells @ (self._filter(radius) / (1 - self.share(radius)))

    def radius_of(self, share: float) -> float:
        return float(brentq(lambda r: self.share(r) - share, 1e-3, 2 * len(self.sites) / self.nt))

    def _flow_radius(self, level: int) -> float:
        return math.sqrt(8 * self.flow_times[level]) / self.nt

    @cached_property
    def radii(self) -> list[float]:
        """Where the unflowed map ends, and each of the `LEVELS`."""
        outermost = min(_OUTERMOST, self.radius_of(_LARGEST_SHARE))
        return [*(min(_CORE + _REACH * self._flow_radius(n), outermost) for n in LEVELS), outermost]

    @property
    def _known_tails(self) -> np.ndarray:
        """The caloron's own, and that which comes with a wide flow."""
        tails = np.array([_DIPOLE_TAIL, _FLOW_TAIL * self._flow_radius(LEVELS[-1]) ** 4])
        return tails * (_OUTERMOST / self.radii[-1]) ** 3

    @property
    def tail_factor(self) -> float:
        """On the outermost term, for what lies beyond all windows."""
        return 1 + float(self._known_tails.sum())

    @property
    def bias_bound(self) -> float:
        """As a share of D."""
        inner = _INNER_TAIL + _TAIL_PER_FLOW * self._flow_radius(LEVELS[-1]) ** 2
        outer = _OUTER_TAIL * math.exp(_TAIL_DECAY * (_OUTERMOST - self.radii[-1]))
        return math.hypot(inner, outer, _FLOW_TAIL_DOUBT * self._known_tails[1])
