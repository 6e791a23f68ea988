"""Where Z1/Z0 is not small, and so is not χV: the sectors with |Q| > 1 then contribute too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.results import Results
from hpc_muca.statistics import reliability
from hpc_muca.statistics.notices import Code
from hpc_muca.study.absolute import AbsoluteResults, AbsoluteRow
from hpc_muca.study.continuum import ContinuumResults, ContinuumRow

_ROUNDING = 1e-4  # the relative difference between temperatures that are meant to be equal


def with_curve_checked(results: Results) -> Results:
    """Warn of a curve of ratios that reaches down to the transition, even if no row does."""
    if any(warning.code == Code.NOT_RARE for warning in results.warnings):
        return results
    betas, no_leak = [row.beta for row in results.curve], np.zeros(len(results.curve))
    found = reliability.caveats(betas, [row.t_over_tc for row in results.curve], no_leak, no_leak)
    if not found:
        return results
    doubts = [warning for warning in results.warnings if warning.is_doubt]
    remarks = [warning for warning in results.warnings if not warning.is_doubt]
    return replace(results, warnings=[*doubts, *found, *remarks])


def with_rows_marked(found: AbsoluteResults) -> AbsoluteResults:
    """Mark the rows up to the highest coupling at which Z1/Z0 is not small."""
    rows, limit = [*found.absolute, *found.absolute_curve], math.log(reliability.COMMON)
    highest = max((row.beta for row in rows if row.ln_z1_over_z0 > limit), default=-math.inf)

    def marked(rows: Sequence[AbsoluteRow]) -> list[AbsoluteRow]:
        return [replace(row, not_rare=True) if row.beta <= highest else row for row in rows]

    return replace(
        found, absolute=marked(found.absolute), absolute_curve=marked(found.absolute_curve)
    )


def with_limit_marked(
    limit: ContinuumResults, lattices: Sequence[AbsoluteResults | None]
) -> ContinuumResults:
    """Mark the rows of a limit of χ itself that rest on a marked row of any lattice."""
    if limit.reference_t_over_tc:  # a limit of ratios has no columns that are derived from χ
        return limit
    curves = [row for lattice in lattices if lattice for row in lattice.absolute_curve]
    hottest = max((row.t_over_tc or 0 for row in curves if row.not_rare), default=0)

    def marked(rows: Sequence[ContinuumRow]) -> list[ContinuumRow]:
        end = hottest * (1 + _ROUNDING)
        return [replace(row, not_rare=True) if row.t_over_tc <= end else row for row in rows]

    return replace(
        limit, continuum=marked(limit.continuum), absolute_curve=marked(limit.absolute_curve or ())
    )
