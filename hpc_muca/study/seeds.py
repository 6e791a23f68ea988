"""Each seed's result beside the merged one, and whether they agree."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from hpc_muca.analysis.results import Analysis, Point, SeedComparison, SeedValue
from hpc_muca.statistics.notices import Code, Notice, needs_more

_UNLIKELY = 0.001  # the seeds disagree if the p-value of any row is below this
_SMALLEST_ERROR = 1e-30  # replaces the error 0 of a chain that has not moved
Numbers = dict[tuple[str, Point], tuple[float, float]]  # value and error, by quantity and coupling


def _point(row: Point) -> Point:
    """Return the coupling and the temperature of a row, without its other fields."""
    return Point(row.beta, row.t_over_tc, t_mev=row.t_mev)


def _numbers(analysis: Analysis) -> Numbers:
    """Return the main results with their statistical errors, which alone differ between seeds.

    They are ln(Z1/Z0) if the method gives it, or else the ratios, or else the observables' means.
    """
    results = analysis.results
    if analysis.absolute_values is not None:
        points = {row.beta: _point(row) for row in (results.reference, *results.ratios)}
        return {
            ("ln_z1_over_z0", points[each.point]): (each.value, each.error)
            for each in analysis.absolute_values
        }
    ratios = Numbers()
    for row in results.ratios:
        systematic = math.hypot(row.quadrature_error or 0, row.systematic_error or 0)
        if row.error > systematic:
            statistical = math.sqrt(row.error**2 - systematic**2)
            ratios["ln_ratio", _point(row)] = row.ln_ratio, statistical
    return ratios or {
        (name, _point(row)): (row.value, row.error)
        for name, rows in results.observables.items()
        for row in rows
    }


def seed_rows(
    merged: Analysis, seeds: Mapping[int, Analysis], shares: Mapping[int, float]
) -> list[SeedComparison]:
    """Compare each merged number with those of the seeds, which have these shares of the updates.

    A seed that is too short to know its own error gets at least the one that its share implies.
    """
    numbers = {seed: _numbers(analysis) for seed, analysis in seeds.items()}
    rows = []
    for (quantity, point), (value, error) in _numbers(merged).items():
        of_seeds = []
        for seed, analysis in seeds.items():
            if (quantity, point) in numbers[seed]:
                seed_value, seed_error = numbers[seed][quantity, point]
                least = 0.0 if analysis.reliable else error / math.sqrt(shares[seed])
                seed_error = max(seed_error, least, _SMALLEST_ERROR)
                of_seeds.append(SeedValue(seed, seed_value, seed_error, analysis.reliable))
        if (freedom := len(of_seeds) - 1) > 0:
            values, weights = np.array([(each.value, each.error**-2) for each in of_seeds]).T
            chi_squared = float(weights @ (values - np.average(values, weights=weights)) ** 2)
            rows.append(
                SeedComparison(
                    **vars(point),
                    quantity=quantity,
                    value=value,
                    error=error,
                    chi_squared=chi_squared,
                    degrees_of_freedom=freedom,
                    p_value=float(chdtrc(freedom, chi_squared)),
                    seeds=of_seeds,
                )
            )
    return rows


def seed_doubts(rows: Sequence[SeedComparison]) -> list[Notice]:
    """Doubt the errors if the seeds scatter by much more than those allow."""
    if not rows or (worst := min(rows, key=lambda row: row.p_value)).p_value >= _UNLIKELY:
        return []
    text = (
        f"the seeds disagree: χ² = {worst.chi_squared:.1f} for {worst.degrees_of_freedom} degrees "
        f"of freedom at β = {worst.beta:.6g}. Some mode is slower than a whole run."
    )
    otherwise = "Do not just leave out the seed that disagrees, as that would bias the result."
    return [needs_more(Code.SEEDS_DISAGREE, text, otherwise=otherwise)]
