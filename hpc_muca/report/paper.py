"""The results of Jahn, Junnarkar, Moore and Robaina, arXiv:2103.01069, for comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpc_muca.analysis.results import Point
from hpc_muca.statistics.curve import CorrelatedCurve

SOURCE = "arXiv:2103.01069"
LATTICE = (10, 32, 32, 36)  # Nt, and the spatial extents in rising order
REFERENCE = 6.99311  # the coupling of 2.8 Tc, to which the ratios are relative
_TABLE = (  # T/Tc, β, ln[χa⁴(T) / χa⁴(2.8 Tc)] and its error
    (3.5, 7.1771, -2.25, 0.17),
    (4.0, 7.2885, -3.68, 0.20),
    (5.0, 7.4764, -5.79, 0.24),
    (7.0, 7.7629, -9.39, 0.30),
    (9.0, 7.9788, -12.20, 0.36),
)


@dataclass(frozen=True)
class PaperRow(Point):
    """One of the paper's ratios, beside this program's if the run covers it."""

    paper_ln_ratio: float
    paper_error: float
    ln_ratio: float | None = None
    error: float | None = None


def comparison(lattice: Sequence[int] | None, curve: CorrelatedCurve | None) -> list[PaperRow]:
    """Return the paper's table, with this curve's ratios wherever it has them.

    On any other lattice than the paper's, there are no rows.
    """
    if not (curve and lattice and (lattice[0], *sorted(lattice[1:])) == LATTICE):
        return []
    rows = []
    for t_over_tc, beta, value, error in _TABLE:
        row = PaperRow(beta, t_over_tc, value, error)
        if curve.covers(REFERENCE) and curve.covers(beta):
            change = curve.interpolation([beta]) - curve.interpolation([REFERENCE])
            ratio = curve.mapped(change, curve.points[:1])
            row = replace(row, ln_ratio=float(ratio.values[0]), error=float(ratio.errors[0]))
        rows.append(row)
    return rows
