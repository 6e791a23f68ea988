"""The sizes of the calorons, and how Z1 depends on its sector's definition and on zero modes.

The samples show only what a stricter definition would take away: a higher threshold, or a longer
flow. What it takes from |Q| = 1 would join Q = 0, where that is negligible while Z1 ≪ Z0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.grid import EvaluationGrid, SectorRule
from hpc_muca.analysis.results import DefinitionRow, ShiftRow, SizeRow, ZeroModeRow
from hpc_muca.physics.flows import LONGER
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.estimate import Averager, Estimate

ZERO_MODES = "zero_modes"  # the moving observable by which they would multiply Z1
NEAR_CUTOFF = 2.5  # lattice spacings, below which a size cannot be resolved
_TRUSTED_SHIFT = 0.25  # with a larger error, its mean rests on a few fields
_SIZE_BINS = 20  # from 0 to 1/T
_RAISED_BY = (0.2, 0.4)  # of the way from the threshold to 1


class Calorons(NamedTuple):
    """Each is None where the samples cannot tell."""

    caloron_sizes: Sequence[SizeRow] | None = None
    sector_definitions: Sequence[DefinitionRow] | None = None
    zero_modes: Sequence[ZeroModeRow] | None = None


class Averaging(NamedTuple):
    """How a method takes means: at these couplings, from which the matrix leads to its rows."""

    average: Averager
    couplings: Sequence[float]
    rows: Sequence[float]
    matrix: np.ndarray
    reference: float  # one of the rows

    @classmethod
    def direct(cls, average: Averager, rows: Sequence[float], reference: float) -> Averaging:
        return cls(average, rows, rows, np.eye(len(rows)), reference)

    def among(self, chosen: np.ndarray, series: Sequence[np.ndarray]) -> list[Estimate] | None:
        """The means over the chosen samples, if every coupling has some."""
        share, *totals = self.average([1.0 * chosen, *(np.where(chosen, x, 0.0) for x in series)])
        return [total.over(share) for total in totals] if share.values.all() else None


def _sizes(
    sizes: np.ndarray, how: Averaging, nt: int, grid: EvaluationGrid
) -> list[SizeRow] | None:
    edges = np.linspace(0, nt, _SIZE_BINS + 1)
    places = np.digitize(sizes, edges[1:-1])
    series = [sizes, sizes < NEAR_CUTOFF, *(places == n for n in range(_SIZE_BINS))]
    if not (means := how.among(np.isfinite(sizes), series)):
        return None
    values = np.transpose([mean.values for mean in means]).tolist()
    errors = np.transpose([mean.errors for mean in means]).tolist()
    return [
        SizeRow(beta, grid.temperature(beta), v[0], e[0], v[1], e[1], edges.tolist(), v[2:], e[2:])
        for beta, v, e in zip(how.couplings, values, errors, strict=True)
    ]


def _shifts(kept: Estimate, how: Averaging, grid: EvaluationGrid) -> list[ShiftRow]:
    # The logarithm is taken to first order in the replicas, one of which may have kept nothing.
    logarithms = np.log(kept.values)
    shift = Estimate(logarithms, logarithms + kept.jackknife / kept.values - 1).mapped(how.matrix)
    unit = np.eye(len(how.rows))
    of_ratio = shift.mapped(unit - unit[list(how.rows).index(how.reference)])
    return grid.rows(
        ShiftRow,
        how.rows,
        ln_z1_shift=shift.values,
        ln_z1_shift_error=shift.errors,
        ln_ratio_shift=of_ratio.values,
        ln_ratio_shift_error=of_ratio.errors,
    )


def _stricter(columns: Columns, own: SectorRule) -> list[tuple[SectorRule, np.ndarray]]:
    """Each with the charges that it would test."""
    thresholds = (round(own.threshold + x * (1 - own.threshold), 10) for x in _RAISED_BY)
    found = [(own._replace(threshold=x), columns["charge"]) for x in thresholds]
    if "later_charge" in columns:
        later = own._replace(flow_time=round(own.flow_time * (1 + LONGER), 10))
        found.append((later, columns["later_charge"]))
    return found


def _zero_modes(
    columns: Columns, how: Averaging, grid: EvaluationGrid, inside: np.ndarray | bool
) -> list[ZeroModeRow] | None:
    if ZERO_MODES not in grid.moving:
        return None
    found: list[Estimate] | None
    if "beta" in columns:  # each sample counts at its own coupling only
        own = [columns["beta"] == beta for beta in how.couplings]
        factors = np.select(own, [grid.moving[ZERO_MODES](columns, b) for b in how.couplings])
        found = how.among(inside & np.isfinite(factors), [factors])
    else:
        found = how.average([grid.series(columns, ZERO_MODES)])
    if not found:
        return None
    is_trusted = bool((found[0].errors <= _TRUSTED_SHIFT * found[0].values).all())
    return [ZeroModeRow(**vars(row), reliable=is_trusted) for row in _shifts(found[0], how, grid)]


def survey(
    columns: Columns, how: Averaging, grid: EvaluationGrid, inside: np.ndarray | bool = True
) -> Calorons:
    """Of the samples that are `inside` |Q| = 1."""
    if not (own := grid.definition):
        return Calorons()
    definitions = []
    for other, charges in _stricter(columns, own):
        kept = how.among(inside & np.isfinite(charges), [abs(charges) >= other.threshold])
        if kept and kept[0].values.all():
            shifts = _shifts(kept[0], how, grid)
            definitions.append(DefinitionRow(other.flow_time, other.threshold, shifts))
    sizes = columns.get("caloron_size")
    return Calorons(
        None if sizes is None else _sizes(sizes, how, own.nt, grid),
        definitions or None,
        _zero_modes(columns, how, grid, inside),
    )
