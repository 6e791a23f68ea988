"""Links that are not in SU(3): counting them, and saying what the field is instead."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

_UNITARITY = 1e-5  # admits fields that were once stored in single precision
_DIRECTIONS = "time", "x", "y", "z"
_SIGN, _PHASE, _NOT_UNITARY = "sign", "phase", "not unitary"


def is_orthonormal(links: np.ndarray) -> np.ndarray:
    """Whether the rows of each matrix are."""
    products = links @ links.conj().swapaxes(-1, -2)
    return abs(products - np.eye(links.shape[-2])).max(axis=(-1, -2)) < _UNITARITY


def has_determinant(links: np.ndarray, value: float) -> np.ndarray:
    return abs(np.linalg.det(links) - value) < _UNITARITY


def count_flaws(links: np.ndarray, box: Sequence[slice], lattice: Sequence[int]) -> Counter[str]:
    """By kind. A link that is zero where it closes the lattice counts under its direction."""
    is_unitary = is_orthonormal(links)
    is_odd = is_unitary & ~has_determinant(links, 1)
    if is_unitary.all() and not is_odd.any():
        return Counter()
    flaws = Counter[str]()
    for mu, name in enumerate(_DIRECTIONS):
        if box[mu].stop == lattice[mu]:
            closing = links.take(-1, mu)[..., mu, :, :]
            flaws[name] = int((closing == 0).all(axis=(-1, -2)).sum())
    flaws[_NOT_UNITARY] = int((~is_unitary).sum()) - flaws.total()
    flaws[_SIGN] = int(has_determinant(links[is_odd], -1).sum())
    flaws[_PHASE] = int(is_odd.sum()) - flaws[_SIGN]
    return +flaws


def other_kind(flaws: Counter[str], lattice: Sequence[int]) -> str | None:
    """What a whole field with these flaws is, if they have a pattern."""
    volume = math.prod(lattice)
    faces = {name: volume // n for name, n in zip(_DIRECTIONS, lattice, strict=True)}
    if all(faces.get(kind) == count for kind, count in flaws.items()):
        sides = " and ".join(name for name in _DIRECTIONS if name in flaws)
        return f"has open boundaries in {sides}: the links that close the lattice are zero"
    if flaws.total() < min(faces.values()) or not flaws.keys() <= {_SIGN, _PHASE}:
        return None
    if _PHASE in flaws:
        return "holds links of U(3), or of SU(3) with a phase folded in"
    return "has signs folded into its links, such as staggered phases or a boundary sign in space"
