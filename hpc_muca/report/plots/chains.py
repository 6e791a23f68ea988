"""The figures of how the Markov chains have moved: their histories and their histograms."""

import math
from collections.abc import Mapping, Sequence

from hpc_muca.analysis.traces import Trace
from hpc_muca.report.canvas import Canvas
from hpc_muca.report.plots.common import ACTION, SMEARED_CHARGE, at_coupling
from hpc_muca.report.style import FAINT, ONE_COLUMN, TWO_COLUMNS, styled
from hpc_muca.report.tables import sector_name
from hpc_muca.sampling.builder import Builder

_MOST_PANELS = 6  # further chains are not shown
_MOST_MARKS = 100  # if a history has more round trips, their ends are not marked


def _is_of_charge(trace: Trace) -> bool:
    return trace.beta is not None


def _title(trace: Trace) -> str:
    return sector_name(trace.sector) if trace.beta is None else at_coupling(trace.beta)


def _variable(trace: Trace) -> str:
    return SMEARED_CHARGE if _is_of_charge(trace) else ACTION


def _left_out(traces: Sequence[Trace]) -> str:
    """Return a sentence for the caption if some chains are not shown."""
    if len(traces) <= _MOST_PANELS:
        return ""
    return f" Only the first {_MOST_PANELS} of {len(traces)} chains are shown."


@styled
def history(traces: Sequence[Trace]) -> Canvas:
    """Draw S or |Q′| along each chain's first walker, and mark the ends of its round trips."""
    if _is_of_charge(traces[0]):
        caption = (
            "The smeared topological charge along the first Markov chain at each coupling. It "
            "should pass often between the sector Q = 0, at the bottom, and |Q| = 1, at the top."
        )
    else:
        caption = (
            "The gauge action along the first Markov chain in each sector. In the multicanonical "
            "method it should wander up and down its range, or through the range's windows in "
            "turn. In the slope method it should stay level at each coupling, and step between "
            "them."
        )
    shown = traces[:_MOST_PANELS]
    figure = Canvas(caption + _left_out(traces), TWO_COLUMNS, 0.2 + 1.7 * len(shown))
    labels = {"xlabel": "sample number", "ylabel": _variable(traces[0])}
    for number, trace in enumerate(shown, 1):
        axes = figure.panel(len(shown), 1, number, title=_title(trace), **labels)
        axes.line(trace.numbers, trace.values, linewidth=0.5)
        if 0 < len(trace.trip_ends) <= _MOST_MARKS:
            axes.mark(trace.trip_ends, "end of a round trip", FAINT)
    return figure


@styled
def histograms(traces: Sequence[Trace], builders: Mapping[int | None, Builder]) -> Canvas:
    """Draw each chain's histogram of S or |Q′|, and mark the ends of its weight's range."""
    if _is_of_charge(traces[0]):
        caption = (
            "The distribution of the smeared topological charge, before reweighting. It need not "
            "be flat, but should have no gap between the two sectors."
        )
    elif builders:
        caption = (
            "The distribution of the gauge action, before reweighting. Between the dotted lines it "
            "should have no gap, and be about flat if the range is not cut into windows."
        )
    else:
        caption = "The distribution of the gauge action. It should have one peak for each coupling."
    shown = traces[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    width = TWO_COLUMNS if columns > 1 else ONE_COLUMN
    figure = Canvas(caption + _left_out(traces), width, 2.3 * rows)
    labels = {"xlabel": _variable(traces[0]), "ylabel": "number of samples"}
    for number, trace in enumerate(shown, 1):
        axes = figure.panel(rows, columns, number, title=_title(trace), **labels)
        axes.bins(*trace.histogram)
        if builder := builders.get(trace.sector):
            axes.mark((builder.weight.low, builder.weight.high), "ends of the weight's range")
    return figure
