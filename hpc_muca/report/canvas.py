"""Figures that remember the numbers they show, so that those can be written as CSV.

Import this module only in order to draw, because matplotlib is slow to load.
"""

import io
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hpc_muca.report import style
from hpc_muca.report.caveats import caveats, comment_facts
from hpc_muca.report.spreadsheet import commented_csv
from hpc_muca.report.style import FIRST, GUIDE, Look, styled, typeset
from hpc_muca.study.conclusion import Conclusion

_HEADER = "panel", "x axis", "y axis", "series", "x", "y", "low", "high"
# The room that small type takes, in inches.
_LINE_HEIGHT = 1.35 * style.SMALL_TYPE / 72
_LETTER_WIDTH = 0.5 * style.SMALL_TYPE / 72
_SYMBOL_LETTERS = 9  # a legend's symbol with its gaps is as wide as this many letters
_MARKUP = re.compile(r"[${}_^]|(?<=\\)[a-z]+")  # what takes no room in a label with mathematics


class Panel(Axes):
    """Axes that record what is drawn by `line`, `points`, `band` and `bins`.

    In those methods, a `label` puts a series into the figure's legend. It also names the series in
    the CSV file, unless a `name` is given for that. Any `options` are passed on to matplotlib.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.locator_params(nbins=6, steps=[1, 2, 5, 10])
        self.symbols: dict[str, Any] = {}  # the tuple of artists that the legend shows for a label
        self._shown: list[tuple[str, list[Any]]] = []

    def _record(self, kind: str, label: str, name: str | None, *columns: Any) -> None:
        name = label if name is None else name
        numbers = [np.asarray(column, float).tolist() for column in columns]
        self._shown.append((f"{kind}: {name}" if name else kind, numbers))

    def _explain(self, label: str, *artists: Any) -> None:
        """Add to a label's symbol in the legend, so that a line and its points can share one."""
        if label:
            self.symbols[label] = (*self.symbols.get(label, ()), *artists)

    def line(
        self,
        x: Any,
        y: Any,
        look: Look = FIRST,
        label: str = "",
        name: str | None = None,
        **options: Any,
    ) -> None:
        """Draw a line through the points (x, y)."""
        self._explain(label, *self.plot(x, y, **look.line, **options))
        self._record("line", label, name, x, y)

    def points(
        self,
        x: Any,
        y: Any,
        error: Any,
        look: Look = FIRST,
        label: str = "",
        name: str | None = None,
        **options: Any,
    ) -> None:
        """Draw points. `error` is None, symmetric errors, or two rows of errors below and above."""
        self._explain(label, self.errorbar(x, y, error, **look.points | options))
        ends = () if error is None else np.add(y, np.multiply(error, [[-1], [1]]))
        self._record("points", label, name, x, y, *ends)

    def band(
        self,
        x: Any,
        y: Any,
        low: Any,
        high: Any,
        look: Look = FIRST,
        label: str = "",
        name: str | None = None,
    ) -> None:
        """Draw the line y(x) inside a shaded band, whose outline survives any printer."""
        shade = self.fill_between(x, low, high, color=look.colour, alpha=0.25, linewidth=0)
        self.plot(x, low, x, high, **look.line, linewidth=0.4)
        self._explain(label, shade, *self.plot(x, y, **look.line))
        self._record("band", label, name, x, y, low, high)

    def bins(
        self,
        heights: Any,
        edges: Any,
        errors: Any = None,
        look: Look = FIRST,
        label: str = "",
        place: float = 0.5,
    ) -> None:
        """Draw a histogram, which is shaded if it has no `errors`.

        `place` says how far across each bin its error bar stands, so that several fit into one.
        """
        self._explain(label, self.stairs(heights, edges, **look.line))
        middles = np.convolve(edges, [0.5, 0.5], "valid")
        if errors is None:
            self.stairs(heights, edges, fill=True, color=look.colour, alpha=0.25, linewidth=0)
            self._record("bins", label, None, middles, heights)
        else:
            places = np.add(edges[:-1], place * np.diff(edges))
            self.errorbar(places, heights, errors, fmt="none", color=look.colour, lw=0.5, capsize=0)
            ends = np.subtract(heights, errors), np.add(heights, errors)
            self._record("points", label, None, middles, heights, *ends)

    def mark(self, places: Iterable[float], label: str, look: Look = GUIDE) -> None:
        """Draw a vertical line behind the data at each of these values of x."""
        across = self.get_xaxis_transform()
        lines = self.vlines([*places], 0, 1, transform=across, lw=0.6, zorder=0.9, **look.line)
        self._explain(label, lines)

    def rows(self) -> Iterator[list[Any]]:
        """Yield a CSV row for each recorded point. Without an error, its last cells are empty."""
        for name, columns in self._shown:
            for numbers in zip(*columns, strict=True):
                yield [self.get_xlabel(), self.get_ylabel(), name, *numbers, "", ""][:7]


class Canvas(Figure):
    """A figure made of `Panel`s, which must be made and filled by a function that is `styled`.

    Its caption says what it shows, and what a healthy one looks like. Its width and height are in
    inches. The legend below the panels and any warning above them add to the height.
    """

    def __init__(self, caption: str, width: float, height: float) -> None:
        super().__init__(figsize=(width, height))
        FigureCanvasAgg(self)  # the layout and the PNG then share their measurements of the texts
        self.caption = caption
        self._is_reliable = True
        self._facts: list[str] = []  # the entries of the comment line of the CSV file

    @property
    def panels(self) -> list[Panel]:
        """The panels, in the order in which they were added."""
        return [axes for axes in self.axes if isinstance(axes, Panel)]

    def panel(self, *position: int, **labels: str) -> Panel:
        """Add a panel. The arguments are those of matplotlib's `add_subplot`."""
        return cast("Panel", self.add_subplot(*position, axes_class=Panel, **labels))

    def mark_unreliable(self) -> None:
        """Record that this figure's own errors fail a test. Call this before `flag`."""
        self._is_reliable = False

    @styled
    def flag(self, conclusion: Conclusion) -> None:
        """Say above the figure, and in its data, what is wrong with these results."""
        lines, self._facts = caveats(conclusion), comment_facts(conclusion)
        if conclusion.reliable and not self._is_reliable:
            self._facts.insert(0, "UNRELIABLE")
        if not (conclusion.reliable and self._is_reliable):
            lines.insert(0, "Unreliable: see the warnings in results.json.")
        if lines:
            self._make_room(len(lines))
            self.suptitle("\n".join(lines), color=style.WARNING_COLOUR, fontsize=style.SMALL_TYPE)

    def _make_room(self, lines: int) -> None:
        self.set_figheight(self.get_figheight() + lines * _LINE_HEIGHT)

    def _add_legend(self) -> None:
        """Put one legend below all panels, where it can cover no data, in as few rows as fit."""
        symbols = {label: each for panel in self.panels for label, each in panel.symbols.items()}
        if not symbols:
            return
        letters = [len(_MARKUP.sub("", label)) + _SYMBOL_LETTERS for label in symbols]
        for rows in range(1, len(symbols) + 1):
            columns = np.array_split(letters, math.ceil(len(symbols) / rows))
            if _LETTER_WIDTH * sum(map(max, columns)) < self.get_figwidth():
                break
        self._make_room(rows)
        labels = map(typeset, symbols)
        self.legend([*symbols.values()], [*labels], loc="outside lower center", ncols=len(columns))

    @styled
    def lay_out(self) -> None:
        """Add the legend and place the panels. This is done once, for all formats."""
        for panel in self.panels:
            for text in panel.title, panel.xaxis.label, panel.yaxis.label:
                text.set_text(typeset(text.get_text()))
        engine = ConstrainedLayoutEngine()
        self.set_layout_engine(engine)
        self._add_legend()
        engine.execute(self)
        self.set_layout_engine(None)  # otherwise every image would be drawn twice

    @styled
    def image(self, suffix: str) -> bytes:
        """Return the figure as it is laid out, as "png" or "pdf".

        It holds no date, so equal runs give equal files.
        """
        image = io.BytesIO()
        metadata = {"CreationDate": None} if suffix == "pdf" else None
        self.savefig(image, format=suffix, metadata=metadata)
        return image.getvalue()

    def files(self, name: str) -> dict[str, bytes]:
        """Lay out the figure, and return the contents of its PNG, PDF and CSV files by suffix."""
        rows = ([n, *row] for n, panel in enumerate(self.panels, 1) for row in panel.rows())
        table = commented_csv(f"figure {name}", self._facts, _HEADER, rows)
        self.lay_out()
        return {"png": self.image("png"), "pdf": self.image("pdf"), "csv": table.encode()}
