"""The improved estimate of ⟨S⟩: from the states inside blocks, and with a control variate.

At a fixed β, g = ∇²S − β |∇S|² has the mean zero and follows S closely, so S − c g is far less
noisy than S. Neither improvement is exact inside a sector: `docs/method.md` bounds their bias.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_muca.dynamics.update import DERIVATIVES
from hpc_muca.physics.samples import Columns, last_stayed
from hpc_muca.statistics.estimate import TINY, Estimate

BinSums = Callable[[np.ndarray], np.ndarray]  # from one value per row to one per jackknife bin
# A field at its sector's edge can reject a hundred blocks. Counting its readings as often would
# add far more noise than it removes bias.
_MOST_COUNT = 8
# The estimator that uses the states inside blocks, with the one that does the same at block ends.
IN_BLOCK = {"improved": "control_variate"}


class Means(NamedTuple):
    """Of S and of g, with a guess for c."""

    action: Estimate
    variate: Estimate
    coefficient: float


@dataclass
class Readings:
    """One row per update of the blocks that stayed, or else one per block end.

    `columns` has `action`, `weight`, `laplacian` and `gradient`; `sample`, the row of the block's
    end among the samples; and `count`, the length of that block and of the rejected blocks that
    followed, in units of its own.
    """

    columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, samples: Columns, rows: Columns, estimator: str) -> Readings | None:
        """A rejected block counts: it repeats the block that led to its starting state."""
        if estimator == "plain":
            return None
        if estimator == "control_variate":
            ends = {name: samples[name] for name in ("action", "weight", *DERIVATIVES)}
            numbers = np.arange(len(samples["action"]))
            return cls(ends | {"sample": numbers, "count": np.ones(len(numbers))})
        heads = last_stayed(samples)
        lengths = samples.get("block_length", np.ones(len(heads)))
        held = np.bincount(heads[heads >= 0], lengths[heads >= 0], len(heads))
        counts = (held / lengths).clip(max=_MOST_COUNT)
        return cls({**rows, "count": counts[rows["sample"]]})

    def chosen(self, rows: np.ndarray | slice) -> Readings:
        return Readings({name: x[rows] for name, x in self.columns.items()})

    def variate(self, beta: float) -> np.ndarray:
        return self.columns["laplacian"] - beta * self.columns["gradient"]

    def coefficient(self, beta: float, weights: np.ndarray) -> float:
        """The c that minimises the variance of S − c g in a single reading."""
        action, variate = (
            x - np.average(x, weights=weights) for x in (self.columns["action"], self.variate(beta))
        )
        return float(weights @ (action * variate) / max(weights @ variate**2, TINY))

    def means(self, beta: float, weights: np.ndarray, sums: BinSums) -> Means:
        norms = sums(weights)
        action, variate = (
            Estimate.ratio(sums(weights * values), norms)
            for values in (self.columns["action"], self.variate(beta))
        )
        return Means(action, variate, self.coefficient(beta, weights))

    def improved(self, action: Estimate, scaled_variate: Estimate) -> Estimate:
        return action.controlled(scaled_variate)
