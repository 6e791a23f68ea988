"""The tables for a paper, as LaTeX that needs no package."""

import math
from collections.abc import Iterator, Mapping, Sequence

from hpc_muca.analysis.results import Point
from hpc_muca.report.caveats import caveats, comment_facts, is_chi
from hpc_muca.study.absolute import AbsoluteResults, AbsoluteRow, Exponent
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion
from hpc_muca.study.continuum import ContinuumExponent, ContinuumRow
from hpc_muca.study.joining import LatticeConclusion

FORMAT_VERSION = 1
Row = Mapping[str, str | None]  # the cells under their headers
_TEMPERATURE = "$T/T_c$"
_DENSITY = "(Z_1/Z_0)/V"  # which is χ only where Z1/Z0 is small


def with_error(value: float, error: float) -> str:
    """Format a value like −2.25(17), with two digits of its error.

    An error whose two digits lie on either side of the decimal point keeps it, as in 12.3(1.5).
    """
    if not error:
        return f"${value:g}$"
    decimals = max(1 - math.floor(math.log10(float(f"{error:.1e}"))), 0)
    digits = f"{error:.1f}" if decimals == 1 else round(error * 10**decimals)
    return f"${value:.{decimals}f}({digits})$"


def _number(value: float | None, form: str) -> str | None:
    return None if value is None else f"${value:{form}}$"


def _table(caption: str, rows: Sequence[Row], conclusion: Conclusion) -> str:
    """Return a table environment, without any empty columns. The caption gains the caveats."""
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [header, *([row[name] or "--" for name in header] for row in rows)]
    head, *body = (" & ".join(cells) + r" \\" for cells in lines)
    caption = " ".join([caption, *caveats(conclusion)])
    doubt = "" if conclusion.reliable else r" \textbf{These errors are unreliable.}"
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\begin{{tabular}}{{{'c' * len(header)}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            rf"\caption{{{caption}{doubt}}}",
            r"\end{table}",
        ]
    )


def _point_cells(point: Point) -> dict[str, str | None]:
    return {
        r"$\beta$": _number(point.beta, ".6g"),
        _TEMPERATURE: _number(point.t_over_tc, ".3f"),
        "$T$ [MeV]": _number(point.t_mev, ".0f"),
    }


def _lattice_phrase(conclusion: Conclusion) -> str:
    extents = r" \times ".join(map(str, conclusion.lattice or ()))
    return f" on a ${extents}$ lattice" if extents else ""


def _exponent_sentence(subject: str, b: Exponent | None) -> str:
    """Return the caption's sentence about the exponent b, or nothing if there is none."""
    if not b:
        return ""
    sentence = rf" {subject} falls as $T^{{-b}}$, with $b = {with_error(b.value, b.error)[1:]}."
    of_scale = f" The scale adds an error of ${b.scale_error:.2f}$ to $b$." if b.scale_error else ""
    return sentence + of_scale


def _ratio_table(conclusion: LatticeConclusion) -> str:
    results = conclusion.results
    name = r"\chi a^4" if is_chi(conclusion) else "(Z_1/Z_0)"
    rows = [
        _point_cells(row)
        | {rf"$\ln[{name}(\beta) / {name}(\beta_0)]$": with_error(row.ln_ratio, row.error)}
        | {"systematic part": _number(row.systematic_error, ".2f")}
        for row in results.ratios
    ]
    caption = rf"The change in $\ln {name}$ from $\beta_0 = {results.reference.beta:.6g}$"
    return _table(f"{caption}{_lattice_phrase(conclusion)}.", rows, conclusion)


def _absolute_table(conclusion: Conclusion, absolute: AbsoluteResults) -> str:
    def logarithm(row: AbsoluteRow, name: str) -> str | None:
        chi = getattr(row.chi, name, None)
        return with_error(math.log(chi), row.error) if chi and not row.not_rare else None

    rows = [
        _point_cells(row)
        | {r"$\ln(Z_1/Z_0)$": with_error(row.ln_z1_over_z0, row.error)}
        | {r"$\ln(\chi/T^4)$": logarithm(row, "chi_over_t4")}
        | {r"$\ln(\chi/T_c^4)$": logarithm(row, "chi_over_tc4")}
        | {"error from the scale": _number(row.scale_error, ".2f")}
        for row in absolute.absolute
    ]
    if is_chi(conclusion):
        caption = f"The topological susceptibility{_lattice_phrase(conclusion)}."
        caption += _exponent_sentence("It", absolute.exponent)
    else:
        caption = f"The ratio $Z_1/Z_0${_lattice_phrase(conclusion)}."
        caption += r" It gives $\chi$ only where it is small."
        caption += _exponent_sentence(f"${_DENSITY}$", absolute.exponent)
    return _table(caption, rows, conclusion)


def _continuum_tables(conclusion: ContinuumConclusion) -> Iterator[str]:
    """Yield the table of the limits and the table of their error budget."""
    limit = conclusion.results
    origin = limit.reference_t_over_tc
    b = limit.exponent
    symbol = r"\chi" if is_chi(conclusion) else _DENSITY
    if is_chi(conclusion):
        quantity = rf"$\ln[\chi(T) / \chi({origin:.3g}\,T_c)]$" if origin else r"$\ln(\chi/T_c^4)$"
    elif origin:
        quantity = rf"The change in $\ln[{_DENSITY}]$ from ${origin:.3g}\,T_c$"
    else:
        quantity = r"$\ln[(Z_1/Z_0)/(V T_c^4)]$"
    limits: list[tuple[str, ContinuumRow | ContinuumExponent]] = [
        (f"${row.t_over_tc:.3f}$", row) for row in limit.continuum
    ]
    if b:
        limits.append(("$b$", b))
    values = [
        {_TEMPERATURE: name}
        | {
            f"$N_t = {nt}$": with_error(value, error)
            for (nt, *_), (value, error) in zip(limit.lattices, row.lattices, strict=True)
        }
        | {"continuum": with_error(row.value, row.error)}
        for name, row in limits
    ]
    budgets = [
        {_TEMPERATURE: name}
        | {part.replace("_", " "): _number(size, ".2f") for part, size in vars(row.budget).items()}
        | {"total": _number(row.error, ".2f")}
        for name, row in limits
    ]
    exponent = rf" The last row is the exponent in ${symbol} \propto T^{{-b}}$." if b else ""
    errors = "on each lattice, with its statistical error, and in the continuum, with the total."
    yield _table(f"{quantity} {errors}{exponent}", values, conclusion)
    missing = ", ".join(name.replace("_", " ") for name in limit.not_measured)
    left_out = missing and f" They do not include these effects: {missing}."
    yield _table(f"The errors of the continuum limit.{left_out}", budgets, conclusion)


def as_latex(conclusion: Conclusion) -> str | None:
    """Return the file of tables, or None if there are neither ratios nor absolute values."""
    if isinstance(conclusion, ContinuumConclusion):
        tables = [*_continuum_tables(conclusion)]
    else:
        tables = [_ratio_table(conclusion)] if conclusion.results.ratios else []
        if conclusion.absolute:
            tables.append(_absolute_table(conclusion, conclusion.absolute))
    comment = "; ".join(
        ["% hpc_muca tables", f"format_version {FORMAT_VERSION}", *comment_facts(conclusion)]
    )
    return "\n\n".join([comment, *tables]) + "\n" if tables else None
