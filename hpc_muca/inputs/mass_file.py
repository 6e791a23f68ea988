"""A line of quark masses from a file: which column belongs to which entry of `quarks.flavours`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from hpc_muca.inputs.table import BETA, OTHER, Table
from hpc_muca.schema.sections import HEAVIEST, LIGHTEST

_ANY = "a mass"
_NUMBERED = [f"m{n}" for n in range(1, 9)]
# From light to heavy, each with its spellings.
_QUARKS = {
    "mu": "u|up",
    "md": "d|down",
    "ml": "l|ud|light",
    "ms": "s|strange",
    "mh": "h|heavy",
    "mc": "c|charm",
}
_LEAST_UNNAMED_BETA = 1


def _meaning(name: str) -> str | None:
    word = re.sub(r"bare|quark|[ ·.()-]", "", name)
    if found := re.fullmatch(r"a?m(?:ass)?(.*?)a?|(.+)mass|(.{4,})", word):
        label = next(group for group in found.groups() if group is not None)
        if label in ("", "q", "0", "es"):
            return _ANY
        if f"m{label}" in _NUMBERED:
            return f"m{label}"
        return next((q for q, names in _QUARKS.items() if re.fullmatch(names, label)), None)
    return None


def _mass_columns(table: Table, flavours: Sequence[int], beta: int) -> list[int]:
    """One per entry of `flavours`."""
    count, meanings = len(flavours), table.meanings
    remedy = (
        f"Head the columns beta, {', '.join(_NUMBERED[:count])}, in the order of quarks.flavours, "
        "and give the masses in lattice units"
    )
    columns = [n for n, meaning in enumerate(meanings) if meaning not in (None, BETA, OTHER)]
    if not table.header:
        columns = [n for n in range(table.width) if n != beta]
    if len(columns) != count:
        cause = f"quarks.flavours needs {count} of the masses, and the table gives {len(columns)}"
        raise table.header_refusal(cause, remedy)
    names = {meanings[n] for n in columns}
    if names <= {None, _ANY}:
        return columns
    is_lightest_first = list(flavours) == sorted(flavours, reverse=True)
    for order in (_NUMBERED[:count], list(_QUARKS) * is_lightest_first):
        if len(names) == count and names <= set(order):
            return [meanings.index(name) for name in order if name in names]
    cause = f"it is not clear how {', '.join(map(table.name, columns))} match quarks.flavours"
    raise table.header_refusal(cause, remedy)


def read_masses(path: Path, flavours: Sequence[int]) -> list[list[float]]:
    """Rows of β and one mass per entry of `flavours`."""
    table = Table(path, "β and the quark masses", _meaning)
    if table.stray_header:
        raise table.stray_refusal()
    beta = table.beta_column()
    columns = _mass_columns(table, flavours, beta)
    rows = table.read(beta, columns)
    for row in rows:
        if row.beta < _LEAST_UNNAMED_BETA and table.meanings[beta] != BETA:
            cause = f"β = {row.beta:g} looks like a mass, as if the columns were swapped"
            raise table.refusal(row.line, cause, "Put β first, or head its column beta")
        for mass in (mass for mass in row.values if not LIGHTEST <= mass <= HEAVIEST):
            raise table.refusal(
                row.line,
                f"the mass {mass:g} is not between {LIGHTEST:g} and {HEAVIEST:g}",
                "Give masses in lattice units, not logarithms, and check the order of the columns",
            )
        is_falling = any(a > b for a, b in pairwise(row.values))
        if is_falling and table.meanings[columns[0]] not in _NUMBERED:
            raise table.refusal(
                row.line,
                "a heavier quark has the smaller mass, as if columns were swapped or held errors",
                "If that is meant, head the masses m1, m2, … in the order of quarks.flavours",
            )
    return [[row.beta, *row.values] for row in rows]
