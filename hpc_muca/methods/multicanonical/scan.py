"""Finding W from Schwinger–Dyson measurements, on one pass over the range of couplings.

Integration by parts gives the slope of the density of states, which is the W′ of a flat histogram:

    W′(S) = (⟨∇²S⟩ − d⟨|∇S|²⟩/dS) / ⟨|∇S|²⟩ ≈ ⟨∇²S⟩ / ⟨|∇S|²⟩ − 1/S,

with the means taken over fields of action S. Errors in W cost time, but no accuracy.
"""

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

_BINS_PER_WIDTH = 4  # the bins in S into which the measurements are sorted, per width of S
_WIDTHS_PER_DEGREE, _HIGHEST_DEGREE = 4, 8  # these set the degree of the fitted polynomial
_MARGIN = 2  # the widths of S beyond the measurements over which the fit is trusted
_NARROW = 10  # up to so many widths of S, a straight line is good enough for W′
_POINTS = 4000  # the number of actions at which W′ is evaluated, to find the ends of the range
_MOST_TRIES = 10  # so many rejected blocks move the pass on by one stop


def _slope(fit: Polynomial, actions: np.ndarray) -> np.ndarray:
    """Return W′ at these actions, from a fit of S W′ as a polynomial in ln S."""
    return np.asarray(fit(np.log(actions)) / actions)


def degree_for(widths: float) -> int:
    """Return the degree of the polynomial for a fit across so many widths of S."""
    return min(round(1 + widths / _WIDTHS_PER_DEGREE), _HIGHEST_DEGREE)


@dataclass
class Scan:
    """One pass over the range, which stops at equally spaced couplings for one block each."""

    first: float  # the coupling at which the pass begins
    last: float  # the coupling at which it ends
    stops: int  # the number of couplings at which it stops
    width: float  # the standard deviation of S at a fixed coupling
    tally: Tally = field(default_factory=Tally)  # the blocks of the pass so far

    @property
    def stop(self) -> int:
        """The number of the present stop. The pass waits for an accepted block, within limits."""
        stayed = self.tally.stayed
        return stayed + (self.tally.blocks - stayed) // _MOST_TRIES

    def coupling(self, stop: int) -> float:
        """Return β at a stop. Beyond the last stop it stays at the last coupling."""
        return self.first + (self.last - self.first) * min(stop / (self.stops - 1), 1)

    @property
    def widths(self) -> float:
        """The length of the range, in widths of S."""
        return abs(self.last - self.first) * self.width


@dataclass
class TemperatureScan(Scan):
    """A pass that reads W′(S), the fields' own β, from Schwinger–Dyson measurements."""

    # For each bin in S, the number of measurements, ΣS, Σ∇²S and Σ|∇S|².
    bins: dict[int, list[float]] = field(default_factory=dict)

    def add(self, block: Block, beta: float) -> None:
        """Take in a block. The coupling at which it was made does not matter here."""
        self.tally.add(block)
        for measurement in block.schwinger_dyson:
            number = math.floor(measurement.action / self.width * _BINS_PER_WIDTH)
            self.bins[number] = np.add(self.bins.get(number, 0), [1, *measurement]).tolist()

    def weight(self, knots: int) -> SplineWeight | None:
        """Return W as a spline with so many knots, or None if W′ does not span the range of β.

        It comes from a polynomial in ln S that is fitted to S W′.
        """
        if not self.bins:
            return None
        counts, sums, laplacians, gradients = np.array([v for _, v in sorted(self.bins.items())]).T
        means = sums / counts
        products = means * laplacians / gradients - 1  # S W′
        # A short pass can lag behind its couplings. The fit, or a line, may then reach further.
        degree = degree_for(self.widths)
        second_try = (1, _NARROW) if self.widths <= _NARROW else (degree, 2 * _MARGIN)
        for power, margin in (degree, _MARGIN), second_try:
            if len(means) > power:
                fit = Polynomial.fit(np.log(means), products, power, w=np.sqrt(counts))
                if weight := self._integral(partial(_slope, fit), means, margin, knots):
                    return weight
        if self.widths > _NARROW:
            return None
        # Failing that, the measurements give W′ at one point, and W″ = −1/var S.
        centre, beta = (np.average(x, weights=counts) for x in (means, products / means))
        return self._integral(lambda s: beta - (s - centre) / self.width**2, means, _NARROW, knots)

    def _integral(
        self, slope: Callable[[np.ndarray], np.ndarray], means: np.ndarray, margin: int, knots: int
    ) -> SplineWeight | None:
        """Integrate W′ between the actions at which it takes the two end couplings.

        `means` holds the mean action of each bin. Return None if W′ does not reach both couplings
        within `margin` widths of S beyond them.
        """
        beta_min, beta_max = sorted((self.first, self.last))
        reach = margin * self.width
        actions = np.linspace(max(means[0] - reach, means[0] / 4), means[-1] + reach, _POINTS)
        slopes = slope(actions)
        # Going outward from the middle of the range, find where W′ first reaches each end.
        # The penalty keeps that middle among the measured actions.
        penalty = np.where((actions < means[0]) | (actions > means[-1]), 1.0, 0.0)
        middle = np.argmin(abs(slopes - (beta_min + beta_max) / 2) + penalty)
        above = np.flatnonzero(slopes[: middle + 1] >= beta_max)
        below = middle + np.flatnonzero(slopes[middle:] <= beta_min)
        if not (len(above) and len(below)):
            return None
        low, high = actions[above[-1]], actions[below[0]]
        fine = np.linspace(low, high, 8 * (knots - 1) + 1)
        values = cumulative_simpson(slope(fine), x=fine, initial=0)[::8]
        return SplineWeight(float(low), float(high), beta_min, beta_max, tuple(values.tolist()))
