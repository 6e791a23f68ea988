"""Maps of a block of updates, summed over time, in spherical shells around the caloron.

The sweeps and the sector check leave these maps behind, so they cost next to nothing. Shell n holds
the spatial sites whose distance from the centre rounds to n. `docs/local.md` has the method.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from hpc_muca.lattice.caloron_size import summit
from hpc_muca.physics.calorons import Centre, Shells
from hpc_muca.physics.flows import Flow

if TYPE_CHECKING:
    from hpc_muca.lattice.layout import Layout

_SMOOTHING = 0.25  # the width of the Gaussian that smooths the charge, in units of 1/T


def watched_steps(flow: Flow) -> tuple[int, ...]:
    """Return the numbers of flow steps after which the action is mapped.

    They are none, an eighth, a quarter and a half of the steps, and all but the last.
    """
    return (*(flow.steps * eighths // 8 for eighths in (0, 1, 2, 4)), flow.steps - 1)


@cache
def _distances(space: tuple[int, ...]) -> np.ndarray:
    """Return each site's distance from the origin of a periodic box."""
    steps = np.indices(space, sparse=True)
    squares = sum(np.minimum(x, n - x) ** 2 for x, n in zip(steps, space, strict=True))
    return np.asarray(np.sqrt(squares))


@cache
def _shell_numbers(space: tuple[int, ...]) -> np.ndarray:
    return np.asarray(np.rint(_distances(space)), int)


def shell_sites(lattice: Sequence[int]) -> np.ndarray:
    """Return the number of spatial sites in each shell."""
    return np.bincount(_shell_numbers(tuple(lattice[1:])).ravel())


@cache
def _smoother(space: tuple[int, ...], nt: int) -> np.ndarray:
    """Return the Fourier transform of the Gaussian that smooths the charge."""
    return np.fft.rfftn(np.exp(-((_distances(space) / (_SMOOTHING * nt)) ** 2) / 2))


def find_peak(charge: np.ndarray, nt: int) -> Centre:
    """Return where the smoothed map of the charge is largest, in the sign of its total.

    A parabola along each axis places the peak between the sites.
    """
    space = charge.shape
    spectrum = np.fft.rfftn(charge * np.copysign(1, charge.sum())) * _smoother(space, nt)
    smooth = np.fft.irfftn(spectrum, space, axes=(0, 1, 2))
    top, below, above = summit(smooth)
    curvature = np.maximum(2 * smooth.max() - above - below, np.finfo(float).tiny)
    return tuple((top + (above - below) / (2 * curvature)).tolist())


def shells_around(layout: Layout, maps: np.ndarray, before: Centre | None) -> Shells:
    """Sum this rank's maps, the last of which is the charge, in shells. This is collective.

    The caloron wanders during a block. The shells are centred midway between its position `before`
    the block and its position after it. Seen from there, the states inside the block and at its end
    are blurred by the same amount.
    """
    domain = layout.domain
    space = np.array(domain.lattice[1:])
    peak = find_peak(layout.whole_map(maps[-1]), domain.lattice[0])
    back = (np.subtract(before or peak, peak) + space / 2) % space - space / 2
    centre = np.rint(peak + back / 2).astype(int)
    numbers = np.roll(_shell_numbers(domain.lattice[1:]), centre, (0, 1, 2))[domain.box[1:]].ravel()
    sites = shell_sites(domain.lattice)
    sums = domain.total(np.array([np.bincount(numbers, x.ravel(), len(sites)) for x in maps]))
    totals = sums.sum(axis=1)
    return Shells(peak, totals, sums - np.outer(totals, sites / sites.sum()))
