"""The local estimator's radial filters, their radii, and the bound on its bias.

A radial filter of radius R weighs each shell around the caloron. It is 1 up to 0.7 R, and falls as
cos² to 0 at 1.3 R. The radii and the bound are fixed in advance, from the lattice and the gradient
flow alone. `docs/local.md` gives the measurements behind the numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

# The numbers of the flowed maps that take over from each other, going outward. The earliest map,
# number 0, is stored only so that other rules can be tried on the same shells.
LEVELS = (1, 2, 3)
_EDGE = 0.3  # a filter falls from 1 to 0 within this share of its radius, on either side of it
# An inner filter has R·T = _CORE + _REACH √(8t) T, where t is the later flow time of its term.
_CORE, _REACH = 0.4, 0.8
_OUTERMOST = 1.4  # R·T of the outermost filter, if the box is large enough
_LARGEST_SHARE = 0.45  # the most of the box that a filter may cover
# The two known tails beyond the filters, which are added to the last term as shares of it. The
# first is the caloron's own, and the second is per unit of (8tT²)². These values hold at
# `_OUTERMOST`, and fall as 1/R³.
_DIPOLE_TAIL, _FLOW_TAIL = 0.02, 0.3
# The inner filters cut off at most the share _INNER_TAIL + _TAIL_PER_FLOW 8tT² of D.
_INNER_TAIL, _TAIL_PER_FLOW = 0.01, 0.02
# The known tails miss at most this share of D at `_OUTERMOST`, and that decays at this rate in R·T.
_OUTER_TAIL, _TAIL_DECAY = 0.015, 3.0
_FLOW_TAIL_ERROR = 0.5  # the share of the flow's tail that counts as its uncertainty


@dataclass(frozen=True)
class RadialFilters:
    """The radial filters of one lattice and one gradient flow. All radii are in units of 1/T."""

    nt: int
    sites: Sequence[int]  # the number of spatial sites in each shell
    flow_times: Sequence[float]  # the flow time t/a² of each flowed map

    def _filter(self, radius: float) -> np.ndarray:
        """Return the weight w of each shell."""
        fall = (np.arange(len(self.sites)) / (radius * self.nt) - 1 + _EDGE) / (2 * _EDGE)
        return np.asarray(np.cos(np.pi / 2 * fall.clip(0, 1)) ** 2)

    def share(self, radius: float) -> float:
        """Return the share v of the box that a filter of this radius covers."""
        return float(np.average(self._filter(radius), weights=self.sites))

    def excess(self, shells: np.ndarray, radius: float) -> np.ndarray:
        """Return the excess E_R[f] = Σ (w − v) f / (1 − v) of a map f, for each row of `shells`.

        The shells must hold f less their share of its total, as they do in the stored files.
        """
        return np.asarray(shells @ (self._filter(radius) / (1 - self.share(radius))))

    def radius_of(self, share: float) -> float:
        """Return the radius of the filter that covers this share of the box."""
        return float(brentq(lambda r: self.share(r) - share, 1e-3, 2 * len(self.sites) / self.nt))

    def _flow_radius(self, level: int) -> float:
        """Return the radius √(8t) over which the flow has smoothed this map."""
        return math.sqrt(8 * self.flow_times[level]) / self.nt

    @cached_property
    def radii(self) -> list[float]:
        """The radius of each term of D: the unflowed one, and then one for each of `LEVELS`."""
        outermost = min(_OUTERMOST, self.radius_of(_LARGEST_SHARE))
        return [*(min(_CORE + _REACH * self._flow_radius(n), outermost) for n in LEVELS), outermost]

    @property
    def _known_tails(self) -> np.ndarray:
        """The caloron's own tail beyond the outermost filter, and that which a wide flow adds."""
        tails = np.array([_DIPOLE_TAIL, _FLOW_TAIL * self._flow_radius(LEVELS[-1]) ** 4])
        return np.asarray(tails * (_OUTERMOST / self.radii[-1]) ** 3)

    @property
    def tail_factor(self) -> float:
        """The factor k on the outermost term, which makes up for what lies beyond all filters."""
        return 1 + float(self._known_tails.sum())

    @property
    def bias_bound(self) -> float:
        """The bound on the bias that comes from the filters, as a share of D."""
        inner = _INNER_TAIL + _TAIL_PER_FLOW * self._flow_radius(LEVELS[-1]) ** 2
        outer = _OUTER_TAIL * math.exp(_TAIL_DECAY * (_OUTERMOST - self.radii[-1]))
        return math.hypot(inner, outer, _FLOW_TAIL_ERROR * self._known_tails[1])
