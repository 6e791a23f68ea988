"""Counting the links that are not in SU(3), and saying what kind of field has such links."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

_TOLERANCE = 1e-5  # loose enough for fields that were once stored in single precision
_DIRECTIONS = "time", "x", "y", "z"
_SIGN, _PHASE, _NOT_UNITARY = "sign", "phase", "not unitary"


def is_orthonormal(links: np.ndarray) -> np.ndarray:
    """Return, for each matrix, whether its rows are orthonormal. It need not be square."""
    products = links @ links.conj().swapaxes(-1, -2)
    return np.asarray(abs(products - np.eye(links.shape[-2])).max(axis=(-1, -2)) < _TOLERANCE)


def has_determinant(links: np.ndarray, value: float) -> np.ndarray:
    """Return, for each matrix, whether its determinant is `value` up to rounding."""
    return np.asarray(abs(np.linalg.det(links) - value) < _TOLERANCE)


def count_flaws(links: np.ndarray, box: Sequence[slice], lattice: Sequence[int]) -> Counter[str]:
    """Count the links of a box that are not in SU(3), by the kind of their flaw.

    A unitary link counts as "sign" if its determinant is −1, and as "phase" if it is any other
    number but 1. A link that is zero where it wraps around the lattice, as at an open boundary,
    counts under the name of its direction. All other flawed links count as "not unitary".
    """
    is_unitary = is_orthonormal(links)
    has_phase = is_unitary & ~has_determinant(links, 1)
    if is_unitary.all() and not has_phase.any():
        return Counter()
    flaws = Counter[str]()
    for mu, direction in enumerate(_DIRECTIONS):
        if box[mu].stop == lattice[mu]:
            wrapping = links.take(-1, mu)[..., mu, :, :]
            flaws[direction] = int((wrapping == 0).all(axis=(-1, -2)).sum())
    flaws[_NOT_UNITARY] = int((~is_unitary).sum()) - flaws.total()
    flaws[_SIGN] = int(has_determinant(links[has_phase], -1).sum())
    flaws[_PHASE] = int(has_phase.sum()) - flaws[_SIGN]
    return +flaws  # without the kinds whose count is zero


def explain_flaws(flaws: Counter[str], lattice: Sequence[int]) -> str | None:
    """Return words that say what a whole field with these flaws is, or None if they fit no pattern.

    The words continue a sentence that begins with the name of the file.
    """
    volume = math.prod(lattice)
    face_sites = {name: volume // n for name, n in zip(_DIRECTIONS, lattice, strict=True)}
    if all(face_sites.get(kind) == count for kind, count in flaws.items()):
        sides = " and ".join(name for name in _DIRECTIONS if name in flaws)
        return f"has open boundaries in {sides}: the links that close the lattice are zero"
    if flaws.total() < min(face_sites.values()) or not flaws.keys() <= {_SIGN, _PHASE}:
        return None
    if _PHASE in flaws:
        return "holds links of U(3), or of SU(3) with a phase folded in"
    return "has signs folded into its links, such as staggered phases or a boundary sign in space"
