"""W from the fields' own temperature, read on one pass over the range of couplings.

Integration by parts gives the slope of the density of states, which is the W′ of a flat histogram:

    W′(S) = (⟨∇²S⟩ − d⟨|∇S|²⟩/dS) / ⟨|∇S|²⟩ ≈ ⟨∇²S⟩ / ⟨|∇S|²⟩ − 1/S,

with the means taken over fields of action S. Errors in W cost time, but no accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_simpson

from hpc_muca.sampling.chain import Block
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.weight import SplineWeight

_BINS_PER_WIDTH = 4
_WIDTHS_PER_DEGREE, _HIGHEST_DEGREE = 4, 8
_MARGIN = 2  # widths of S beyond the readings, over which the fit is trusted
_NARROW = 10  # widths of S
_POINTS = 4000
_MOST_TRIES = 10  # rejected blocks per stop


def _slope(fit: Polynomial, actions: np.ndarray) -> np.ndarray:
    return fit(np.log(actions)) / actions


def degree_for(widths: float) -> int:
    """Of a fit across so many widths of S."""
    return min(round(1 + widths / _WIDTHS_PER_DEGREE), _HIGHEST_DEGREE)


@dataclass
class Scan:
    first: float  # the couplings at which the pass begins and ends
    last: float
    stops: int  # one block that stays at each
    width: float  # of S
    tally: Tally = field(default_factory=Tally)

    @property
    def stop(self) -> int:
        """Where the pass stands. It waits for a field that is held, but not for ever."""
        stayed = self.tally.stayed
        return stayed + (self.tally.blocks - stayed) // _MOST_TRIES

    def coupling(self, stop: int) -> float:
        return self.first + (self.last - self.first) * min(stop / (self.stops - 1), 1)

    @property
    def widths(self) -> float:
        return abs(self.last - self.first) * self.width


@dataclass
class TemperatureScan(Scan):
    bins: dict[int, list[float]] = field(default_factory=dict)  # count, ΣS, Σ∇²S, Σ|∇S|²

    def add(self, block: Block, beta: float) -> None:
        self.tally.add(block)
        for measurement in block.schwinger_dyson:
            number = math.floor(measurement.action / self.width * _BINS_PER_WIDTH)
            self.bins[number] = np.add(self.bins.get(number, 0), [1, *measurement]).tolist()

    def weight(self, knots: int) -> SplineWeight | None:
        """From a polynomial in ln S fitted to S W′, or None if W′ does not span the range."""
        if not self.bins:
            return None
        widths, degree = self.widths, degree_for(self.widths)
        counts, sums, laplacians, gradients = np.array([v for _, v in sorted(self.bins.items())]).T
        means = sums / counts
        products = means * laplacians / gradients - 1
        # A short pass can lag behind its couplings. The fit, or a line, may reach further.
        further = (1, _NARROW) if widths <= _NARROW else (degree, 2 * _MARGIN)
        for power, margin in (degree, _MARGIN), further:
            if len(means) > power:
                fit = Polynomial.fit(np.log(means), products, power, w=np.sqrt(counts))
                if found := self._integral(partial(_slope, fit), means, margin, knots):
                    return found
        if widths > _NARROW:
            return None
        # Failing that, the readings give W′ at one point, and W″ = −1/var S.
        centre, beta = (np.average(x, weights=counts) for x in (means, products / means))
        return self._integral(lambda s: beta - (s - centre) / self.width**2, means, _NARROW, knots)

    def _integral(
        self, slope: Callable[[np.ndarray], np.ndarray], means: np.ndarray, margin: int, knots: int
    ) -> SplineWeight | None:
        beta_min, beta_max = sorted((self.first, self.last))
        reach = margin * self.width
        actions = np.linspace(max(means[0] - reach, means[0] / 4), means[-1] + reach, _POINTS)
        slopes = slope(actions)
        # Going outward from the middle of the range, find where W′ first reaches each end.
        middle = np.argmin(
            abs(slopes - (beta_min + beta_max) / 2) + (actions < means[0]) + (actions > means[-1])
        )
        above = np.flatnonzero(slopes[: middle + 1] >= beta_max)
        below = middle + np.flatnonzero(slopes[middle:] <= beta_min)
        if not (len(above) and len(below)):
            return None
        low, high = actions[above[-1]], actions[below[0]]
        fine = np.linspace(low, high, 8 * (knots - 1) + 1)
        values = cumulative_simpson(slope(fine), x=fine, initial=0)[::8]
        return SplineWeight(float(low), float(high), beta_min, beta_max, tuple(values.tolist()))
