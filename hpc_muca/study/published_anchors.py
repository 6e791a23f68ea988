"""Deciding to which lattice of a continuum limit each of the user's known values belongs.

The ranges of β of neighbouring lattices overlap, so a coupling alone does not always tell.
"""

from collections.abc import Mapping, Sequence

from hpc_muca.errors import InputError
from hpc_muca.phrases import listed
from hpc_muca.statistics.curve import SLACK, AbsoluteValue
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.options import AnalysisOptions

Lattices = Mapping[int, Sequence[StoredRun]]  # the runs of each lattice, by its Nt
_SAME_TEMPERATURE = 1.02  # temperatures that differ by less than this factor count as one
_REMEDY = "Name each anchor's lattice, by --lattice-anchor NT BETA VALUE ERROR."


def _covering(anchor: AbsoluteValue, lattices: Lattices) -> list[int]:
    """Return the Nt of the lattices on which some run covers the anchor's coupling."""
    return [
        nt
        for nt, runs in lattices.items()
        if any(
            span.min - SLACK <= anchor.point <= span.max + SLACK
            for span in (run.record.config.range for run in runs)
        )
    ]


def _one_each(
    anchors: Sequence[AbsoluteValue], lattices: Lattices
) -> dict[int, AbsoluteValue] | None:
    """Give every lattice one of the anchors, or return None if that would be a guess.

    A finer lattice gets a larger β. That is no guess if no two anchors could change places, or if
    it puts them all at one temperature.
    """
    if len(anchors) != len(lattices):
        return None
    dealt = dict(zip(sorted(lattices), sorted(anchors), strict=True))
    covering = {nt: _covering(anchor, lattices) for nt, anchor in dealt.items()}
    if any(nt not in covering[nt] for nt in dealt):
        return None
    could_swap = any(nt in covering[other] for nt in dealt for other in covering[nt] if other != nt)
    temperatures = [
        lattices[nt][0].description.theory.temperature(anchor.point) or 0.0
        for nt, anchor in dealt.items()
    ]
    at_one_temperature = max(temperatures) < _SAME_TEMPERATURE * min(temperatures)
    return dealt if at_one_temperature or not could_swap else None


def anchors_by_lattice(
    options: AnalysisOptions, lattices: Lattices, is_complete: bool
) -> tuple[dict[int, list[AbsoluteValue]], list[Notice]]:
    """Return the options' anchors by Nt, and a warning if their lattices had to be inferred.

    `is_complete` is false for a study with further lattices, which have yet to begin.
    """
    by_nt: dict[int, list[AbsoluteValue]] = {nt: [] for nt in lattices}
    for nt, anchor in options.lattice_anchors:
        if nt in by_nt:
            by_nt[nt].append(anchor)
        elif is_complete:
            raise InputError(f"--lattice-anchor: no run has Nt = {nt}. Choose from {[*lattices]}.")
    if options.anchors and not is_complete:
        raise InputError(f"--anchor: some lattices of the study have not begun. {_REMEDY}")
    covering = {anchor: _covering(anchor, lattices) for anchor in options.anchors}
    for anchor, nts in covering.items():
        if not nts:
            raise InputError(
                f"--anchor: no lattice has a run that covers β = {anchor.point:.6g}. Give an "
                "anchor within the range of its lattice."
            )
    ambiguous = [anchor for anchor, nts in covering.items() if len(nts) > 1]
    if not ambiguous:
        for anchor, (nt,) in covering.items():
            by_nt[nt].append(anchor)
        return by_nt, []
    if not (dealt := _one_each([*covering], lattices)):
        raise InputError(
            f"--anchor: β = {ambiguous[0].point:.6g} lies in the ranges of Nt = "
            f"{listed([*map(str, covering[ambiguous[0]])])}. {_REMEDY}"
        )
    for nt, anchor in dealt.items():
        by_nt[nt].append(anchor)
    places = listed([f"β = {anchor.point:.6g} at Nt = {nt}" for nt, anchor in dealt.items()])
    text = f"the ranges of β overlap, and the anchors were taken as one for each lattice: {places}."
    remedy = "To name each anchor's lattice yourself, give --lattice-anchor NT BETA VALUE ERROR."
    verdict = "The result can be used if those are the lattices that you meant."
    return by_nt, [Notice(Code.SUBSTITUTED, text, remedy, own_verdict=verdict)]
