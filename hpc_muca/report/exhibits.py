"""Tables and charts as plain data, so that a method can show its own results in any report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_muca.physics.samples import Columns

Column = tuple[str, str, str]  # its header, the dotted attribute that it shows, and its format
PLACE = (("β", "beta", ".5f"), ("T/Tc", "t_over_tc", ".3f"))
RATES = (
    ("updates", "rates.updates", "d"),
    ("round trips", "round_trips", "d"),
    ("accepted", "rates.acceptance", ".0%"),
    ("per block", "rates.check_every", ".0f"),
)
_BINS, _POINTS = 60, 3000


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


class Trace(NamedTuple):
    """What the plots show of a chain's samples. It is small, however many they are."""

    label: str
    variable: str  # as matplotlib reads it
    histogram: tuple[np.ndarray, np.ndarray]  # of all walkers
    numbers: np.ndarray  # of the first walker's samples, thinned out
    values: np.ndarray
    trip_ends: np.ndarray  # the numbers at which that walker completed a round trip
    flat_between: Sequence[float] = ()  # the values between which the histogram should be flat

    @classmethod
    def of(
        cls, label: str, samples: Columns, column: str = "action", variable: str = "$S$"
    ) -> Trace:
        first = samples["walker"] == samples["walker"].min()
        values, trips = samples[column][first], samples["round_trips"][first]
        numbers = np.arange(0, len(values), -(-len(values) // _POINTS))
        ends, histogram = np.flatnonzero(np.diff(trips)) + 1, np.histogram(samples[column], _BINS)
        return cls(label, variable, histogram, numbers, values[numbers], ends)
