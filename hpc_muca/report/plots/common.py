"""What several kinds of figure share: the labels of their axes, and the reading of rows."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from hpc_muca.report.canvas import Canvas, Panel
from hpc_muca.report.style import ONE_COLUMN

COUPLING = r"coupling $\beta$"
ACTION = "gauge action $S$"
SMEARED_CHARGE = "smeared charge $|Q'|$"
EXTRA_ACTION = r"extra action $D = \langle S \rangle_1 - \langle S \rangle_0$"


def one_panel(
    caption: str, x_label: str, y_label: str, height: float = 2.5
) -> tuple[Canvas, Panel]:
    """Return a figure of one column's width, and its only panel."""
    figure = Canvas(caption, ONE_COLUMN, height)
    return figure, figure.panel(xlabel=x_label, ylabel=y_label)


def columns(rows: Sequence[object], *names: str) -> list[np.ndarray]:
    """Return an array for each of these attributes of the rows. A name may be dotted."""
    return [np.array([attrgetter(name)(row) for row in rows], float) for name in names]


def at_coupling(beta: float) -> str:
    """Return what legends and titles call the samples at one coupling."""
    return rf"$\beta$ = {beta:.6g}"
