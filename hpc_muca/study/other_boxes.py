"""Anchors whose box differs from that of the ratios to which they are joined.

χa⁴ = Z1/(V Z0) hardly depends on the box. So ln(Z1/Z0) goes from one box to another by the
logarithm of the ratio of their volumes, and gains an error for the dependence that remains.
"""

import math
from collections.abc import Sequence

from hpc_muca.config.anchor_box import is_box_effect_known, why_box_effect_is_unknown
from hpc_muca.config.compatibility import spacing_differences, theory_differences
from hpc_muca.methods.description import RunDescription
from hpc_muca.physics import box
from hpc_muca.statistics.curve import AbsoluteValue
from hpc_muca.statistics.notices import Code, Notice, doubt
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.absolute import AbsoluteResults
from hpc_muca.study.merging import MergedAnalysis

_ANOTHER_ANCHOR = (
    "Make the anchor anew in a box like that of the ratios. For a run's own anchor, move its "
    "folder anchor-β away, and resume with anchor.aspect set to the lattice's own Ns/Nt."
)


def leading_first(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """Return the runs of ratios, and after them those of the charge method from wide to narrow.

    The results of runs that are joined are given for the box of the first.
    """

    def place(run: StoredRun) -> tuple[bool, int]:
        is_anchor = run.description.method.runs_at_rows
        return is_anchor, -math.prod(run.record.config.lattice or ()) if is_anchor else 0

    return sorted(runs, key=place)


def joining_differences(leading: RunDescription, other: RunDescription) -> str:
    """Say why a run cannot be joined to the leading one, or return nothing if it can."""
    differences = theory_differences(leading, other)
    if not (differences and other.method.runs_at_rows) or spacing_differences(leading, other):
        return differences
    reason = why_box_effect_is_unknown(leading.config, other.config.extents)
    return reason and f"{differences}, and {reason}"


def absolute_values(parts: Sequence[MergedAnalysis]) -> list[AbsoluteValue]:
    """Return the values of ln(Z1/Z0) that these parts have measured, for the box of the first."""
    wanted = parts[0].description.config.lattice
    values = []
    for part in parts:
        own = part.description.config.lattice
        for value in part.analysis.absolute_values or ():
            if own and wanted and own != wanted:
                moved = value.value + math.log(math.prod(wanted) / math.prod(own))
                value = value._replace(value=moved, box_error=box.box_error(own, wanted))
            values.append(value)
    return values


def cold_box_doubts(run: RunDescription, anchors: Sequence[AbsoluteValue]) -> list[Notice]:
    """Doubt the anchors from another box that the scale does not show to be hot."""
    if all(is_box_effect_known(run, anchor.point) for anchor in anchors if anchor.box_error):
        return []
    text = (
        "an anchor has run in another box than the ratios, and the effect of that is known only "
        f"from {box.COLDEST:g} Tc upwards. The scale does not show the anchor to be so hot."
    )
    return [doubt(Code.ANCHOR_BOX, text, _ANOTHER_ANCHOR)]


def box_warnings(results: AbsoluteResults) -> list[Notice]:
    """Say so if the anchors' boxes give over half of the variance of the most precise row."""
    of_box, least = results.fit.box_error or 0, min(row.error for row in results.absolute)
    if 2 * of_box**2 <= least**2:
        return []
    text = (
        "an anchor has run in another box than the ratios, which gives ln χ an error of "
        f"{of_box:.2f} however long the runs are."
    )
    verdict = "The result can be used, as its errors include this."
    return [Notice(Code.ANCHOR_BOX, text, _ANOTHER_ANCHOR, own_verdict=verdict)]
