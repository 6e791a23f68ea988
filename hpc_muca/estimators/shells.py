"""One sector's shells, as series with one value per sample.

With s the action, g the control variate and s₁, s₂, s₃ the action ever further along the flow,

    D = E_R₀[s − c g − s₁] + E_R₁[s₁ − s₂] + E_R₂[s₂ − s₃] + k E_R₃[s₃].

The first term, the rough part, is a mean over the updates of the blocks that stayed. The others,
the flowed part, belong to block ends, and a rejected block repeats them as it repeats its field.
The factor k makes up for the tail beyond the windows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_muca.estimators.radial_filters import LEVELS, RadialFilters
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.samples import Columns, last_marked
from hpc_muca.statistics.estimate import TINY
from hpc_muca.theories.theory import Locality

# A clear lump has all the charge within this R·T, but for so much. The slack is no share of the
# total, since a caloron at the edge of its sector has a small total and is as clear as any.
_LUMP_RADIUS, _LUMP_SLACK = 1.0, 0.3
_LEAST_LUMP = 0.2  # the charge within that radius, below which there is no lump at all
_LONGEST_MOVE = 1.0  # of the peak in one block, in units of 1/T


class ShellSeries:
    def __init__(
        self, samples: Columns, shells: Columns, filters: RadialFilters, locality: Locality
    ) -> None:
        self.shells, self.filters, self.locality = shells, filters, locality
        self._space = np.array(locality.lattice[1:])
        self._count, own = len(samples["stayed"]), shells["sample"]
        rows = np.full(self._count + 1, -1)  # the last stands for a chain that has yet to move
        rows[own] = np.arange(len(own))
        self._sources = rows[last_marked(samples, rows[:-1] >= 0)]
        # A rejected block has shells only if a move along the sector's edge gave it a new field.
        # They count for the block's end, but there are no states inside it to count.
        self._lengths = samples["block_length"][own] * samples["stayed"][own]
        self._chains = np.stack(
            [samples[name][own] for name in ("walker", "visit") if name in samples]
        )

    def held(self, values: np.ndarray) -> list[np.ndarray]:
        """The terms and the weights of the exact mean of values at the ends of blocks."""
        known = self._sources >= 0
        return [values[self._sources] * known, 1.0 * known]

    def in_blocks(self, values: np.ndarray) -> list[np.ndarray]:
        """The same for values that are means over the updates of each block that stayed."""
        rows, lengths = self.shells["sample"], self._lengths
        return [np.bincount(rows, x, self._count) for x in (values * lengths, lengths)]

    @cached_property
    def _betas(self) -> np.ndarray:
        """Each block's own coupling, ∇²S / |∇S|². It serves under any weight W."""
        theory = self.locality
        laplacian = theory.laplacian_per_action * (theory.ceiling - self.shells["total_action"])
        return laplacian / (theory.gradient_per_force * self.shells["total_force"])

    def _variate(self, prefix: str) -> np.ndarray:
        """The shells of g/β, whose best multiple hardly depends on β."""
        action, force = self.shells[f"{prefix}action"], self.shells[f"{prefix}force"]
        laplacian = -self.locality.laplacian_per_action * action
        return laplacian / self._betas[:, None] - self.locality.gradient_per_force * force

    def _roughness(self, prefix: str) -> np.ndarray:
        return self.shells[f"{prefix}action"] - self.shells[FLOWED[LEVELS[0]]]

    def multiple(self, prefix: str = "") -> float:
        """The best one of g/β in the rule's own window. It serves in any other too."""
        maps = self._roughness(prefix), self._variate(prefix)
        y, x = (self.filters.excess(each, self.filters.radii[0]) for each in maps)
        x = x - np.average(x, weights=self._lengths)
        return float((self._lengths * x) @ y / max((self._lengths * x) @ x, TINY))

    def rough(self, radius: float, prefix: str = "") -> np.ndarray:
        """Of each block that stayed; with the prefix `end_`, of its end alone."""
        shells = self._roughness(prefix) - self.multiple(prefix) * self._variate(prefix)
        return self.filters.excess(shells, radius)

    def flowed(self, radii: Sequence[float]) -> np.ndarray:
        """At the end of each block that stayed, with one radius for each of the `LEVELS`."""
        maps = [self.shells[FLOWED[level]] for level in LEVELS]
        pairs = zip(maps, [*maps[1:], 0], radii, strict=True)
        *inner, outer = (self.filters.excess(a - b, radius) for a, b, radius in pairs)
        return sum(inner) + self.filters.tail_factor * outer

    def parts(self, radii: Sequence[float]) -> list[np.ndarray]:
        """The terms and weights of the rough part, and those of the flowed part."""
        return [*self.in_blocks(self.rough(radii[0])), *self.held(self.flowed(radii[1:]))]

    @property
    def unclear_share(self) -> float:
        """Of the block ends whose charge is not in one lump, or whose lump has jumped."""
        inside = self.filters.excess(self.shells["charge"], _LUMP_RADIUS)
        total = self.shells["total_charge"]
        unclear = (abs(inside - total) > _LUMP_SLACK) | (abs(inside) < _LEAST_LUMP)
        order = np.lexsort(self._chains[::-1])
        moves = np.diff(self.shells["peak"][order], axis=0)
        moves = np.linalg.norm((moves + self._space / 2) % self._space - self._space / 2, axis=1)
        follows = (np.diff(self._chains[:, order]) == 0).all(axis=0)
        unclear[order[1:]] |= follows & (moves > _LONGEST_MOVE * self.filters.nt)
        terms, weights = self.held(1.0 * unclear)
        return float(terms.sum() / weights.sum())
