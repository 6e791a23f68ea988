"""The one style of all figures: a journal's column widths, its type, and marks that work in grey.

Import this module only in order to draw, because matplotlib is slow to load.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

from matplotlib import rc_context

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

ONE_COLUMN = 8.6 / 2.54  # the width of a figure, in inches
TWO_COLUMNS = 17.8 / 2.54
SMALL_TYPE = 8  # the size of tick labels, legends and warnings, in points
WARNING_COLOUR = "#a63c00"

_SETTINGS: dict[Any, Any] = {
    # STIX comes with matplotlib and matches the Times of most journals. Its files are small enough
    # to be embedded three times as fast as the default font.
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.titlepad": 6,
    "axes.labelpad": 3,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "errorbar.capsize": 2,
    "xtick.labelsize": SMALL_TYPE,
    "ytick.labelsize": SMALL_TYPE,
    "xtick.major.pad": 5,  # keeps the labels of the two axes apart at the corner
    "xtick.direction": "in",
    "ytick.direction": "in",
    "legend.fontsize": SMALL_TYPE,
    "legend.frameon": False,
    "legend.borderpad": 0.1,
    "legend.borderaxespad": 0.3,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "figure.dpi": 200,
    "savefig.dpi": "figure",
}
# The darker colours of Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7")
_MARKERS = "os^Dv<>"


def styled(draw: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a function draw in this style, and leave matplotlib's settings as they were."""

    @wraps(draw)
    def in_style(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return in_style


def typeset(text: str) -> str:
    """Replace the font's short bar, which looks like a letter, and its prime, which floats."""
    return text.replace("|", "∣").replace("Q'", "Q′")


class Look(NamedTuple):
    """How one series is drawn. Its marker and its dashes identify it without its colour."""

    colour: str
    marker: str = "o"
    dashes: tuple[float, ...] = ()  # the lengths of ink and of gaps, or none for a solid line
    is_open: bool = False  # an open marker is larger, and a filled one shows through it

    @property
    def line(self) -> dict[str, Any]:
        """The arguments with which matplotlib draws this series as a line."""
        return {"color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-"}

    @property
    def points(self) -> dict[str, Any]:
        """The arguments with which matplotlib draws this series as points with error bars."""
        filled = {"color": self.colour, "marker": self.marker, "linestyle": "", "elinewidth": 0.8}
        return filled | ({"markerfacecolor": "none", "markersize": 5.5} if self.is_open else {})


def series(number: int) -> Look:
    """Return the look of a panel's series, which are numbered from 0."""
    dashes = (5, 2, *(1, 2) * (number - 1)) if number else ()
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return Look(colour, marker, dashes, is_open=number % 2 == 1)


FIRST = series(0)
SECOND = series(1)
ON_BAND = Look("black")  # points that lie on the band of the first series
GUIDE = Look("black", dashes=(1, 2))  # a line that marks a place or a bound
FAINT = Look("0.55", marker="")  # what stands behind the data
