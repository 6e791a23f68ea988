"""W from ⟨S⟩ at each coupling of a slow pass, for theories whose fields tell no temperature.

W′(⟨S⟩) = β. Where the quarks' masses change with β, the same curve becomes the map b(S) that they
follow, and stays as it is while W is built.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from scipy.interpolate import CubicSpline

from hpc_muca.methods.multicanonical.scan import Scan, degree_for
from hpc_muca.methods.multicanonical.survey import NARROW
from hpc_muca.sampling.chain import Block
from hpc_muca.sampling.weight import MassMap, SplineWeight

_BINS, _POINTS = 200, 4000


@dataclass(kw_only=True)
class CouplingScan(Scan):
    conjugate: str | None  # the column of −d ln(weight)/dβ, if that is more than S
    ends: list[list[float]]  # β, ⟨S⟩ and the blocks behind it, from thermalisation
    sums: dict[int, list[float]] = field(default_factory=dict)  # count, Σβ, ΣS, Σ(S − conjugate)

    def add(self, block: Block, beta: float) -> None:
        self.tally.add(block)
        action, number = block.position.action, round(_BINS * beta / (self.last - self.first))
        offset_derivative = action - block.observables[self.conjugate] if self.conjugate else 0.0
        self.sums[number] = np.add(
            self.sums.get(number, 0), [1, beta, action, offset_derivative]
        ).tolist()

    def _actions(self, points: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The best fit that falls with β. Failing any, d⟨S⟩/dβ = −var S."""
        betas, means, counts = points.T
        for degree in range(degree_for(self.widths) * (self.widths > NARROW), 0, -1):
            actions = Polynomial.fit(1 / betas, means, degree, w=np.sqrt(counts))(1 / at)
            if (np.diff(actions) * np.diff(at) < 0).all():
                return actions
        beta, mean = np.average(points[:, :2], axis=0, weights=counts)
        return mean - (at - beta) * self.width**2

    def weight(self, knots: int) -> SplineWeight:
        counts, *sums = np.array([row for _, row in sorted(self.sums.items())]).T
        betas, means, offset_derivatives = sums / counts
        beta_min, beta_max = sorted((self.first, self.last))
        slopes = np.linspace(beta_max, beta_min, _POINTS)
        actions = self._actions(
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
