"""Figures that remember the numbers they show, so that those can be written as CSV.

Import this module only in order to draw, because matplotlib is slow to load.
"""

import io
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_muca.report.caveats import caveats, comment_facts
from hpc_muca.report.spreadsheet import commented_csv
from hpc_muca.study.conclusion import Conclusion

_HEADER = "panel", "x axis", "y axis", "series", "x", "y", "low", "high"
_WARNING_COLOUR = "#d55e00"  # vermilion


class Panel(Axes):
    """Axes that record what is drawn by `line`, `points`, `band` and `bins`.

    In those methods, a `name` labels a series in the CSV file only, and a `label` does so in the
    legend too. Any `style` is passed on to matplotlib.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.tick_params(which="both", direction="in")
        self.grid(alpha=0.2)
        self._shown: list[tuple[str, list[Any]]] = []

    def _record(self, kind: str, label: str | None, *columns: Any) -> None:
        name = f"{kind}: {label}" if label else kind
        self._shown.append((name, [np.asarray(column, float).tolist() for column in columns]))

    def line(self, x: Any, y: Any, name: str = "", **style: Any) -> None:
        """Draw a line through the points (x, y)."""
        self.plot(x, y, **style)
        self._record("line", name or style.get("label"), x, y)

    def points(self, x: Any, y: Any, error: Any, *, name: str = "", **style: Any) -> None:
        """Draw points. `error` is None, symmetric errors, or two rows of errors below and above."""
        self.errorbar(x, y, error, **{"fmt": "o", "color": "black", "capsize": 3, "ms": 4, **style})
        ends = () if error is None else np.add(y, np.multiply(error, [[-1], [1]]))
        self._record("points", name or style.get("label"), x, y, *ends)

    def band(self, x: Any, y: Any, low: Any, high: Any, colour: str, label: str = "") -> None:
        """Draw the line y(x) inside a shaded band from `low` to `high`."""
        self.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
        self.plot(x, y, color=colour, label=label or None)
        self._record("band", label, x, y, low, high)

    def bins(self, heights: Any, edges: Any, errors: Any = None, **style: Any) -> None:
        """Draw a histogram, with error bars if `errors` are given."""
        self.stairs(heights, edges, **style)
        middles = np.convolve(edges, [0.5, 0.5], "valid")
        if errors is None:
            self._record("bins", style.get("label"), middles, heights)
        else:
            self.points(
                middles,
                heights,
                errors,
                name=style.get("label", ""),
                color=style["color"],
                fmt="none",
                capsize=0,
            )

    def rows(self) -> Iterator[list[Any]]:
        """Yield a CSV row for each recorded point. Without an error, its last cells are empty."""
        for name, columns in self._shown:
            for numbers in zip(*columns, strict=True):
                yield [self.get_xlabel(), self.get_ylabel(), name, *numbers, "", ""][:7]


class Canvas(Figure):
    """A figure made of `Panel`s. Its width and height are in inches."""

    def __init__(self, width: float = 6, height: float = 4) -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self._is_reliable = True
        self._facts: list[str] = []  # the entries of the comment line of the CSV file

    def mark_unreliable(self) -> None:
        """Record that this figure's own errors fail a test. Call this before `flag`."""
        self._is_reliable = False

    def flag(self, conclusion: Conclusion) -> None:
        """Say above the figure, and in its data, what is wrong with these results."""
        lines, self._facts = caveats(conclusion), comment_facts(conclusion)
        if conclusion.reliable and not self._is_reliable:
            self._facts.insert(0, "UNRELIABLE")
        if not (conclusion.reliable and self._is_reliable):
            lines.insert(0, "Unreliable: see the warnings in results.json")
        if lines:
            self.suptitle("\n".join(lines), color=_WARNING_COLOUR, fontsize="medium")

    def panel(self, *position: int, **labels: str) -> Panel:
        """Add a panel. The arguments are those of matplotlib's `add_subplot`."""
        return cast("Panel", self.add_subplot(*position, axes_class=Panel, **labels))

    def files(self, name: str) -> dict[str, bytes]:
        """Return the contents of the PNG, PDF and CSV files, by their suffix.

        They hold no date, so equal runs give equal files.
        """
        files = {}
        for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            image = io.BytesIO()
            self.savefig(image, format=suffix, dpi=130, metadata=metadata)
            self.set_layout_engine("none")  # the second image reuses the layout of the first
            files[suffix] = image.getvalue()
        panels = (axes for axes in self.axes if isinstance(axes, Panel))
        rows = ([number, *row] for number, panel in enumerate(panels, 1) for row in panel.rows())
        return files | {"csv": commented_csv(f"figure {name}", self._facts, _HEADER, rows).encode()}
