"""Tables of formatted text, which the terminal and the page both show."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Self

Column = tuple[str, str, str]  # its header, the dotted attribute that it shows, and its format
# The columns that begin most tables: the coupling and its temperature.
COUPLING_COLUMNS = (("β", "beta", ".5f"), ("T/Tc", "t_over_tc", ".3f"), ("T [MeV]", "t_mev", ".0f"))
# The columns that say how far a chain has run, and how well.
RATES = (
    ("updates", "rates.updates", "d"),
    ("round trips", "round_trips", "d"),
    ("accepted", "rates.acceptance", ".0%"),
    ("per block", "rates.check_every", ".0f"),
)


def lattice_name(extents: Sequence[int]) -> str:
    """Return a lattice as papers write it, with Nt first, such as 10×32²×36."""
    nt, *spatial = extents
    powers = (f"{n}{('', '²', '³')[len([*equal]) - 1]}" for n, equal in groupby(spatial))
    return "×".join([str(nt), *powers])


def _value(row: object, path: str) -> Any:
    """Follow a dotted path of attributes or keys. Return None if the row lacks any of them."""
    for name in path.split("."):
        row = row.get(name) if isinstance(row, Mapping) else getattr(row, name, None)
    return row


class Table(NamedTuple):
    """A table of formatted text, with the notes that are printed under it."""

    title: str
    cells: list[list[str]]  # the first row is the header
    notes: list[str]

    @classmethod
    def of(
        cls, title: str, rows: Sequence[object], columns: Sequence[Column], *notes: str | None
    ) -> Self:
        """Format one line for each row. Empty columns and empty notes are left out."""
        cells = []
        for header, path, form in columns:
            values = [_value(row, path) for row in rows]
            if any(value is not None for value in values):
                cells.append([header, *("-" if x is None else format(x, form) for x in values)])
        return cls(title, [*map(list, zip(*cells, strict=True))], [*filter(None, notes)])
