"""Finding W from ⟨S⟩ along a slow pass over β, for theories without Schwinger–Dyson measurements.

W′(⟨S⟩) = β. Where the quarks' masses change with β, the same curve becomes the map b(S) that they
follow, and stays as it is while W is built.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from scipy.interpolate import CubicSpline

from hpc_muca.methods.multicanonical.scan import Scan, degree_for
from hpc_muca.methods.multicanonical.survey import NARROW
from hpc_muca.sampling.chain import Block
from hpc_muca.sampling.weight import MassMap, SplineWeight

_BINS = 200  # the number of bins into which the range of β is divided
_POINTS = 4000  # the number of couplings at which the fit is evaluated, to be integrated


@dataclass(kw_only=True)
class CouplingScan(Scan):
    """A pass over the couplings that measures ⟨S⟩ as a function of β."""

    # The name of the column that holds −d ln(weight)/dβ, if that is more than S.
    conjugate: str | None
    ends: list[list[float]]  # for each thermalisation run, its β, its ⟨S⟩ and its number of blocks
    # For each bin in β, the number of blocks, Σβ, ΣS and Σ(S − conjugate).
    sums: dict[int, list[float]] = field(default_factory=dict)

    def add(self, block: Block, beta: float) -> None:
        """Take in a block that was made at this coupling."""
        self.tally.add(block)
        action = block.position.action
        number = round(_BINS * beta / (self.last - self.first))
        offset_derivative = action - block.observables[self.conjugate] if self.conjugate else 0.0
        self.sums[number] = np.add(
            self.sums.get(number, 0), [1, beta, action, offset_derivative]
        ).tolist()

    def _mean_actions(self, points: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """Return ⟨S⟩ at these couplings, from `points` whose rows hold β, ⟨S⟩ and a block count.

        The fit is the polynomial in 1/β of the highest degree that falls with β. If there is none,
        or the range is too narrow for a fit, it is a line with d⟨S⟩/dβ = −var S.
        """
        betas, means, counts = points.T
        highest_degree = degree_for(self.widths) if self.widths > NARROW else 0
        for degree in range(highest_degree, 0, -1):
            actions = Polynomial.fit(1 / betas, means, degree, w=np.sqrt(counts))(1 / couplings)
            if (np.diff(actions) * np.diff(couplings) < 0).all():
                return np.asarray(actions)
        beta, mean = np.average(points[:, :2], axis=0, weights=counts)
        return np.asarray(mean - (couplings - beta) * self.width**2)

    def weight(self, knots: int) -> SplineWeight:
        """Return W as a spline with so many knots, and with a mass map if the masses change."""
        counts, *sums = np.array([row for _, row in sorted(self.sums.items())]).T
        betas, means, offset_derivatives = sums / counts
        beta_min, beta_max = sorted((self.first, self.last))
        slopes = np.linspace(beta_max, beta_min, _POINTS)
        actions = self._mean_actions(
            np.vstack([np.transpose([betas, means, counts]), self.ends]), slopes
        )
        low, high = actions[[0, -1]].tolist()
        values = CubicSpline(actions, slopes).antiderivative()(np.linspace(low, high, knots))
        weight = SplineWeight(low, high, beta_min, beta_max, tuple(values.tolist()))
        if not self.conjugate:
            return weight
        offset_derivative = polynomial.polyfit(
            betas - beta_min, offset_derivatives, degree_for(self.widths), w=counts**0.5
        )
        return replace(weight, mass_map=MassMap(weight, tuple(offset_derivative.tolist())))
