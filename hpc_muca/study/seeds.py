"""Each seed's result beside the merged one, and whether they agree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis.results import Analysis, Point, SeedRow, SeedValue
from hpc_muca.statistics.notices import Code, Notice, doubt

_UNLIKELY = 0.001  # for each row
_SMALLEST_ERROR = 1e-30  # of a chain that has not moved
Numbers = dict[tuple[str, Point], tuple[float, float]]  # by quantity and place


def _numbers(analysis: Analysis) -> Numbers:
    """The main results with their statistical errors, which alone differ between seeds."""
    results, found = analysis.results, Numbers()
    if analysis.absolute_values is not None:
        places = {row.beta: row.t_over_tc for row in (results.reference, *results.ratios)}
        values = analysis.absolute_values
        return {("ln_z1_over_z0", Point(b, places[b])): (x, error) for b, x, error in values}
    for row in results.ratios:
        common = math.hypot(row.quadrature_error or 0, row.systematic_error or 0)
        if row.error > common:
            error = math.sqrt(row.error**2 - common**2)
            found["ln_ratio", Point(row.beta, row.t_over_tc)] = row.ln_ratio, error
    return found or {
        (name, Point(row.beta, row.t_over_tc)): (row.value, row.error)
        for name, rows in results.observables.items()
        for row in rows
    }


def seed_rows(
    merged: Analysis, seeds: Mapping[int, Analysis], shares: Mapping[int, float]
) -> list[SeedRow]:
    """Compare each merged number with those of the seeds, which have these shares of the updates.

    A seed that is too short to know its own error gets at least the one that its share implies.
    """
    own, rows = {seed: _numbers(analysis) for seed, analysis in seeds.items()}, []
    for key, (value, error) in _numbers(merged).items():
        values = []
        for seed in (seed for seed, numbers in own.items() if key in numbers):
            (x, own_error), reliable = own[seed][key], seeds[seed].reliable
            least = 0.0 if reliable else error / math.sqrt(shares[seed])
            values.append(SeedValue(seed, x, max(own_error, least, _SMALLEST_ERROR), reliable))
        if (freedom := len(values) - 1) > 0:
            x, weights = np.array([(v.value, v.error**-2) for v in values]).T
            chi_squared = float(weights @ (x - np.average(x, weights=weights)) ** 2)
            fit = chi_squared, freedom, float(chdtrc(freedom, chi_squared))
            rows.append(SeedRow(key[1].beta, key[1].t_over_tc, key[0], value, error, *fit, values))
    return rows


def seed_doubts(rows: Sequence[SeedRow]) -> list[Notice]:
    """Doubt the errors if the seeds scatter by much more than those allow."""
    if not rows or (worst := min(rows, key=lambda row: row.p_value)).p_value >= _UNLIKELY:
        return []
    text = (
        f"the seeds disagree: χ² = {worst.chi_squared:.1f} for {worst.degrees_of_freedom} degrees "
        f"of freedom at β = {worst.beta:.6g}. Some mode is slower than a whole run, so raise "
        "production.updates in each. Do not just leave out the odd seed."
    )
    return [doubt(Code.SEEDS_DISAGREE, text)]
