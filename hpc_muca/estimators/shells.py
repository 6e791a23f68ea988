"""The local estimator's D, from the stored shells, as series with one value per sample.

D = ⟨S⟩₁ − ⟨S⟩₀ = −d ln(Z₁/Z₀)/dβ is the extra action that the caloron brings.
With s the action, g the control variate and s₁, s₂, s₃ the action ever further along the gradient
flow,

    D = E_R₀[s − c g − s₁] + E_R₁[s₁ − s₂] + E_R₂[s₂ − s₃] + k E_R₃[s₃].

E_R is the excess under a radial filter of radius R. The first term, the *rough part*, is a mean
over the updates of the accepted blocks. The others, the *flowed part*, belong to the ends of
blocks, and a rejected block repeats them as it repeats its field. The factor k makes up for the
tail beyond the filters.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_muca.estimators.radial_filters import LEVELS, RadialFilters
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.samples import Columns, last_marked
from hpc_muca.statistics.estimate import TINY, RatioOfMeans
from hpc_muca.theories.theory import Locality

# In a clear lump, the charge within R·T = _LUMP_RADIUS is at most _LUMP_SLACK from the total. The
# slack is not a share of the total, since a caloron at the edge of its sector has a small total
# and is as clear as any.
_LUMP_RADIUS, _LUMP_SLACK = 1.0, 0.3
_LEAST_LUMP = 0.2  # the charge within that radius below which there is no lump at all
_LONGEST_MOVE = 1.0  # the furthest that a clear lump moves in one block, in units of 1/T


class ShellSeries:
    """The terms of D in one sector, from its samples and its table of shells.

    Not every sample has a row of shells, so a mean is given as a `RatioOfMeans`. The shells hold
    the means over each block, and the values at its end, which `at_end` selects.
    """

    def __init__(
        self, samples: Columns, shells: Columns, filters: RadialFilters, locality: Locality
    ) -> None:
        self.shells, self.filters, self.locality = shells, filters, locality
        self._space = np.array(locality.lattice[1:])
        self._count = len(samples["stayed"])
        with_shells = shells["sample"]
        rows = np.full(self._count + 1, -1)  # the last stands for a chain that has yet to move
        rows[with_shells] = np.arange(len(with_shells))
        # For each sample, this is the row of shells that describes its field, or −1.
        self._sources = rows[last_marked(samples, rows[:-1] >= 0)]
        # A rejected block has shells only if a move along the sector's edge gave it a new field.
        # They count for the block's end, but there are no states inside it to count.
        self._lengths = samples["block_length"][with_shells] * samples["stayed"][with_shells]
        self._visits = np.stack(
            [samples[name][with_shells] for name in ("walker", "visit") if name in samples]
        )

    def mean_at_block_ends(self, values: np.ndarray) -> RatioOfMeans:
        """Return the unbiased mean of values at the ends of blocks.

        There is one value for each row of shells, and a rejected block repeats that of its field.
        """
        known = self._sources >= 0
        return RatioOfMeans(values[self._sources] * known, 1.0 * known)

    def mean_in_blocks(self, values: np.ndarray) -> RatioOfMeans:
        """Return a mean over the updates of all accepted blocks.

        There is one value for each row of shells, which is the mean over that block.
        """
        rows, lengths = self.shells["sample"], self._lengths
        return RatioOfMeans(
            *(np.bincount(rows, x, self._count) for x in (values * lengths, lengths))
        )

    @cached_property
    def _betas(self) -> np.ndarray:
        """The coupling of each block, estimated as ∇²S / |∇S|², which works under any weight W."""
        locality = self.locality
        laplacian = locality.laplacian_per_action * (locality.ceiling - self.shells["total_action"])
        return laplacian / (locality.gradient_per_force * self.shells["total_force"])

    def _variate(self, at_end: bool) -> np.ndarray:
        """Return the shells of g/β, whose best multiple hardly depends on β."""
        action = self.shells["end_action" if at_end else "action"]
        force = self.shells["end_force" if at_end else "force"]
        laplacian = -self.locality.laplacian_per_action * action
        return np.asarray(
            laplacian / self._betas[:, None] - self.locality.gradient_per_force * force
        )

    def _roughness(self, at_end: bool) -> np.ndarray:
        """Return the shells of s − s₁, the action that the first stretch of the flow removes."""
        return np.asarray(
            self.shells["end_action" if at_end else "action"] - self.shells[FLOWED[LEVELS[0]]]
        )

    def variate_multiple(self, at_end: bool = False) -> float:
        """Return the best multiple of g/β under the innermost filter. It serves at any radius."""
        maps = self._roughness(at_end), self._variate(at_end)
        y, x = (self.filters.excess(each, self.filters.radii[0]) for each in maps)
        x = x - np.average(x, weights=self._lengths)
        return float((self._lengths * x) @ y / max((self._lengths * x) @ x, TINY))

    def rough(self, radius: float, at_end: bool = False) -> np.ndarray:
        """Return the rough part of D under a filter of this radius, for each row of shells."""
        shells = self._roughness(at_end) - self.variate_multiple(at_end) * self._variate(at_end)
        return self.filters.excess(shells, radius)

    def flowed(self, radii: Sequence[float]) -> np.ndarray:
        """Return the flowed part of D for each row of shells, given one radius per level."""
        maps = [self.shells[FLOWED[level]] for level in LEVELS]
        pairs = zip(maps, [*maps[1:], 0], radii, strict=True)
        *inner, outer = (self.filters.excess(a - b, radius) for a, b, radius in pairs)
        return np.asarray(sum(inner) + self.filters.tail_factor * outer)

    def parts(self, radii: Sequence[float]) -> tuple[RatioOfMeans, RatioOfMeans]:
        """Return the rough and the flowed part of D, whose `sum_of_ratios` is D itself."""
        return self.mean_in_blocks(self.rough(radii[0])), self.mean_at_block_ends(
            self.flowed(radii[1:])
        )

    @property
    def unclear_share(self) -> float:
        """The share of samples whose charge is not in one lump, or whose lump has jumped.

        If that share is large, `local_checks.diagnose` finds that the estimator does not apply.
        """
        inside = self.filters.excess(self.shells["charge"], _LUMP_RADIUS)
        total = self.shells["total_charge"]
        unclear = (abs(inside - total) > _LUMP_SLACK) | (abs(inside) < _LEAST_LUMP)
        order = np.lexsort(self._visits[::-1])
        moves = np.diff(self.shells["peak"][order], axis=0)
        moves = np.linalg.norm((moves + self._space / 2) % self._space - self._space / 2, axis=1)
        follows = (np.diff(self._visits[:, order]) == 0).all(axis=0)
        unclear[order[1:]] |= follows & (moves > _LONGEST_MOVE * self.filters.nt)
        mean = self.mean_at_block_ends(1.0 * unclear)
        return float(mean.numerators.sum() / mean.denominators.sum())
