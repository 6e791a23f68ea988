"""The effect of the volume on a continuum limit, from a second volume at one Nt.

The effect is taken to be proportional to x = 1/(V T³), the inverse of the spatial volume. That is
cautious, since screening makes it fall faster in a hot plasma. Two volumes at one Nt then give

    d ln χ / dx = [ln χ(x₂) − ln χ(x₁)] / (x₂ − x₁)

at each temperature, and each lattice's own x turns that into its distance from infinite volume.
The limit is not corrected. The shift counts as an error, together with its own uncertainty.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.config.compatibility import spacing_differences, theory_differences
from hpc_muca.errors import InputError
from hpc_muca.physics.box import inverse_volume
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.continuum import LatticeCurve
from hpc_muca.study.joining import grouped
from hpc_muca.study.other_boxes import joining_differences


def leverage(first: Sequence[int], second: Sequence[int]) -> float:
    """Return the first lattice's distance from infinite volume, over that from the second."""
    return inverse_volume(first) / abs(inverse_volume(second) - inverse_volume(first))


def _log_volume(runs: Sequence[StoredRun]) -> float:
    return -math.log(inverse_volume(runs[0].record.config.extents))


def split_second_volume(runs: Sequence[StoredRun]) -> tuple[list[StoredRun], list[StoredRun]]:
    """Return the runs that enter a continuum limit, and those of a second volume, if there is one.

    A study's folders say which is which. Otherwise, of two volumes at one Nt, the second is the one
    whose Ns/Nt is further from that of the other lattices.
    """
    second = [run for run in runs if run.directory.is_second_volume]
    others = [run for run in runs if not run.directory.is_second_volume]
    if not others:
        return second, []
    with_ratios = [run for run in others if not run.description.method.runs_at_rows]
    spacings = [
        grouped(each, theory_differences) for each in grouped(with_ratios, spacing_differences)
    ]
    usual = [_log_volume(volumes[0]) for volumes in spacings if len(volumes) == 1]
    further = [second] if second else []
    for volumes in spacings if usual else ():
        _, *rest = sorted(volumes, key=lambda volume: abs(_log_volume(volume) - np.mean(usual)))
        further += rest
    if len(further) > 1:
        raise InputError(
            f"a continuum limit takes one second volume, but {further[0][0].directory} and "
            f"{further[1][0].directory} each give one. Leave one out."
        )
    if not further:
        return others, []
    ratios = further[0]
    first = [run for run in with_ratios if not any(run is each for each in ratios)]
    own_anchors = {folder.path.resolve() for run in ratios if (folder := run.anchor_directory)}

    def goes_with_second(anchor: StoredRun) -> bool:
        """Return whether it is the second volume's own anchor, or can serve no other lattice."""
        if anchor.directory.path.resolve() in own_anchors:
            return True
        in_its_box = not theory_differences(anchor.description, ratios[0].description)
        return in_its_box and all(
            joining_differences(run.description, anchor.description) for run in first
        )

    anchors = [
        run for run in others if run.description.method.runs_at_rows and goes_with_second(run)
    ]
    second = [*ratios, *anchors]
    return [run for run in others if not any(run is each for each in second)], second


def check_second_volume(second: StoredRun, lattices: Sequence[StoredRun]) -> None:
    """Refuse a second volume that differs from the lattice with its Nt in more than its box."""
    for first in lattices:
        differences = spacing_differences(first.description, second.description)
        if differences and first.record.config.extents[0] == second.record.config.extents[0]:
            raise InputError(
                f"{second.directory} is no second volume for {first.directory}: {differences}. "
                "Leave it out."
            )


def with_volume_shifts(
    lattices: Sequence[LatticeCurve], second: LatticeCurve, points: np.ndarray
) -> list[LatticeCurve]:
    """Return the lattices with the shifts of their ratios that infinite volume may bring.

    `second` is the other volume of one of them, and all cover the `points`, which are ln(T/Tc).
    """
    first = next(lattice for lattice in lattices if lattice.extents[0] == second.extents[0])
    one, other = (each.at(points, origin=points[0]) for each in (first, second))
    difference = replace(
        other.curve,
        values=other.curve.values - one.curve.values,
        covariance=other.curve.covariance + one.curve.covariance,
    )
    variances, modes = np.linalg.eigh(difference.covariance)
    # These are independent: the measured difference, and then each source of its error.
    shifts = np.array(
        [difference.values, one.bias, other.bias, *(modes * np.sqrt(variances.clip(0))).T]
    )
    slopes = shifts / (inverse_volume(second.extents) - inverse_volume(first.extents))
    return [
        lattice._replace(
            measured=lattice.measured._replace(
                volume=inverse_volume(lattice.extents)
                * (slopes @ difference.interpolation(lattice.curve.points).T)
            )
        )
        for lattice in lattices
    ]
