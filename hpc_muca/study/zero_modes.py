"""The results with the would-be zero modes reweighted, beside those without."""

from hpc_muca.analysis.results import Analysis, ZeroModeRow
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.study.absolute import AbsoluteResults


def zero_mode_results(
    analysis: Analysis, absolute: AbsoluteResults | None, is_reliable: bool
) -> tuple[list[ZeroModeRow], list[Notice]]:
    """Add the zero modes' shifts to the ratios and to ln(Z1/Z0), and warn where they matter.

    A result and its shift share their samples, so their errors are added linearly, the worst case.
    """
    if not (shifts := analysis.zero_modes):
        return [], []
    ratios = {row.beta: row for row in analysis.results.ratios}
    values = {row.beta: row for row in absolute.absolute} if absolute else {}
    rows, notices = [], []
    for shift in shifts.rows:
        ratio, value = ratios.get(shift.beta), values.get(shift.beta)
        rows.append(
            ZeroModeRow(
                **vars(shift),
                reliable=shifts.is_trusted and is_reliable,
                ln_ratio=ratio.ln_ratio + shift.ln_ratio_shift if ratio else None,
                error=ratio.error + shift.ln_ratio_shift_error if ratio else None,
                ln_z1_over_z0=value.ln_z1_over_z0 + shift.ln_z1_shift if value else None,
                ln_z1_over_z0_error=value.error + shift.ln_z1_shift_error if value else None,
            )
        )
    if not shifts.is_trusted:
        text = (
            "the reweighting of the zero modes rests on a few fields, so the results with it are "
            "unreliable. More quarks.stout.steps would help a new run."
        )
        notices.append(Notice(Code.RARE_ZERO_MODES, text, length_key="production.updates"))
    changes = [(row.ln_ratio_shift, row.error) for row in rows]
    changes += [(row.ln_z1_shift, row.ln_z1_over_z0_error) for row in rows]
    if large := [abs(change) for change, error in changes if error and abs(change) > error]:
        text = (
            f"the would-be zero modes change ln Z1 by up to {max(large):.2g}, a lattice artefact "
            "that only the table zero_modes takes out. More quarks.stout.steps or a larger Nt "
            "would shrink it."
        )
        notices.append(Notice(Code.LIFTED_ZERO_MODES, text))
    return rows, notices
