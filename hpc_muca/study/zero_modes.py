"""The results with the would-be zero modes reweighted, beside those without."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpc_muca.analysis.results import Results, ZeroModeRow
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.study.absolute import AbsoluteRow


def with_zero_modes(results: Results, absolute: Sequence[AbsoluteRow]) -> Results:
    """A result and its shift share their samples, so their errors add linearly, at worst."""
    if not results.zero_modes:
        return results
    ratios, values = {row.beta: row for row in results.ratios}, {row.beta: row for row in absolute}

    def completed(row: ZeroModeRow) -> ZeroModeRow:
        if ratio := ratios.get(row.beta):
            error = ratio.error + row.ln_ratio_shift_error
            row = replace(row, ln_ratio=ratio.ln_ratio + row.ln_ratio_shift, error=error)
        if value := values.get(row.beta):
            shifted, error = value.ln_z1_over_z0 + row.ln_z1_shift, row.ln_z1_shift_error
            row = replace(row, ln_z1_over_z0=shifted, ln_z1_over_z0_error=value.error + error)
        return replace(row, reliable=row.reliable and results.reliable)

    rows = [*map(completed, results.zero_modes)]
    return replace(results, zero_modes=rows).warned(_notices(rows, results.zero_modes[0].reliable))


def _notices(rows: Sequence[ZeroModeRow], is_trusted: bool) -> Iterator[Notice]:
    if not is_trusted:
        text = (
            "the reweighting of the zero modes rests on a few fields, so the results with it are "
            "unreliable. More quarks.stout.steps would help a new run."
        )
        yield Notice(Code.RARE_ZERO_MODES, text, length_key="production.updates")
    shifts = [(row.ln_ratio_shift, row.error) for row in rows]
    shifts += [(row.ln_z1_shift, row.ln_z1_over_z0_error) for row in rows]
    if large := [abs(shift) for shift, error in shifts if error and abs(shift) > error]:
        text = (
            f"the would-be zero modes change ln Z1 by up to {max(large):.2g}, a lattice artefact "
            "that only the table zero_modes takes out. More quarks.stout.steps or a larger Nt "
            "would shrink it."
        )
        yield Notice(Code.LIFTED_ZERO_MODES, text)
