"""Tables and charts as plain data, which the terminal, the page and the plots all draw from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Column = tuple[str, str, str]  # its header, the dotted attribute that it shows, and its format
PLACE = (("β", "beta", ".5f"), ("T/Tc", "t_over_tc", ".3f"))
RATES = (
    ("updates", "rates.updates", "d"),
    ("round trips", "round_trips", "d"),
    ("accepted", "rates.acceptance", ".0%"),
    ("per block", "rates.check_every", ".0f"),
)


def _value(row: object, path: str) -> Any:
    """None if the row lacks it."""
    for name in path.split("."):
        row = row.get(name) if isinstance(row, Mapping) else getattr(row, name, None)
    return row


class Table(NamedTuple):
    title: str
    cells: list[list[str]]  # the first row is the header
    notes: list[str]

    @classmethod
    def of(
        cls, title: str, rows: Sequence[object], columns: Sequence[Column], *notes: Any
    ) -> Table:
        """Columns without any value are left out, and so are empty notes."""
        cells = []
        for header, path, form in columns:
            values = [_value(row, path) for row in rows]
            if any(value is not None for value in values):
                cells.append([header, *("-" if x is None else format(x, form) for x in values)])
        return cls(title, [*map(list, zip(*cells, strict=True))], [*filter(None, notes)])


class Series(NamedTuple):
    """A line, or points if they have errors. Series with the same label share a colour."""

    x: Sequence[float]
    y: Sequence[float]
    errors: Sequence[float] | None = None
    label: str = ""


class Chart(NamedTuple):
    name: str  # of its files
    caption: str
    x_label: str  # as matplotlib reads them
    y_label: str
    series: Sequence[Series]
