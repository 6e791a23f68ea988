"""The results as tables of text, for the terminal and for the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hpc_muca.sampling.settings import SECTOR_NAMES

Results = Mapping[str, Any]
Rows = Sequence[Mapping[str, Any]]
_PLACE = (("β", "beta", ".5f"), ("T/Tc", "T_over_Tc", ".3f"))
_PHYSICAL = (
    ("χ/T⁴", "chi_over_T4", ".3e"),
    ("χ/Tc⁴", "chi_over_Tc4", ".3e"),
    ("T [MeV]", "T_MeV", ".0f"),
    ("m_a [eV]", "axion_mass_eV", ".3e"),
)


class Table(NamedTuple):
    title: str
    cells: list[list[str]]  # the first row is the header
    notes: list[str]


def _table(title: str, rows: Rows, columns: Sequence[tuple[str, str, str]], *notes: Any) -> Table:
    """A column is its header, key and format. It is left out if no row has its key."""
    columns = [column for column in columns if any(column[1] in row for row in rows)]
    body = [
        ["-" if row.get(key) is None else format(row[key], form) for _, key, form in columns]
        for row in rows
    ]
    return Table(title, [[header for header, _, _ in columns], *body], [*filter(None, notes)])


def _form(rows: Rows) -> str:
    """With enough decimals to give the smallest error two digits."""
    smallest = min((row["error"] for row in rows if row.get("error")), default=0.01)
    return f".{min(max(1 - math.floor(math.log10(smallest)), 2), 8)}f"


def _ratios(results: Results) -> Table:
    reference, rows = results["reference"], results["ratios"]
    form, heat = _form(rows), reference["T_over_Tc"]
    columns = [*_PLACE, ("ln ratio", "ln_ratio", form), ("error", "error", form)]
    columns += [("of it systematic", "systematic_error", form)]
    columns += [("whole box", "whole_box_ln_ratio", form), ("error", "whole_box_error", form)]
    if results["estimator"] != "plain":
        columns += [("plain", "plain_ln_ratio", form), ("error", "plain_error", form)]
    note = ""
    if results["slopes"]:
        note = (
            f"slopes at {len(results['slopes'])} couplings; the errors include up to "
            f"{max(row['quadrature_error'] for row in rows):{form}} from the quadrature"
        )
    elif results["sectors"]:
        counts = (f"{s['round_trips']} in {SECTOR_NAMES[s['sector']]}" for s in results["sectors"])
        note = f"round trips: {', '.join(counts)}"
    at = f" ({heat:.3f} Tc)" if heat else ""
    return _table(
        f"ln[χa⁴(β) / χa⁴(β₀)] with β₀ = {reference['beta']:.6g}{at}", rows, columns, note
    )


def _chi(results: Results, title: str, rows: Rows, value: tuple[str, str]) -> Table:
    b, fit, used = results["exponent"], results.get("fit"), results["axion"]
    return _table(
        title,
        rows,
        [
            *_PLACE,
            (*value, _form(rows)),
            ("error", "error", _form(rows)),
            ("χa⁴", "chi_a4", ".3e"),
            *_PHYSICAL,
            ("χ²", "chi_squared", ".1f"),
        ],
        b and f"χ ∝ T^−b with b = {b['value']:.2f} ± {b['error']:.2f}",
        fit
        and fit["degrees_of_freedom"]
        and "the fit has χ² = {chi_squared:.2f} for {degrees_of_freedom} degrees of freedom".format(
            **fit
        ),
        "T_MeV" in rows[0]
        and f"m_a is the pure-glue axion mass, for f_a = {used['decay_constant_GeV']:g} GeV and "
        f"r0 = {used['r0_fm']:g} fm",
    )


def result_tables(results: Results) -> Iterator[Table]:
    if results.get("ratios"):
        yield _ratios(results)
    if rows := results.get("absolute"):
        yield _chi(
            results, "χ itself; the error is that of ln χ", rows, ("ln Z1/Z0", "ln_z1_over_z0")
        )
    if rows := results.get("continuum"):
        times = ", ".join(str(nt) for nt, *_ in results["lattices"])
        rows = [row | row["fit"] for row in rows]
        yield _chi(
            results, f"the continuum limit of Nt = {times}", rows, ("ln χ/Tc⁴", "ln_chi_over_Tc4")
        )
    if "polyakov_peak" in results:
        peak = results["polyakov_peak"]
        columns = [
            column
            for header, key, form in (
                ("plaquette", "plaquette", ".6f"),
                ("|Polyakov|", "polyakov_loop", ".4f"),
                ("its suscept.", "polyakov_loop_susceptibility", ".4f"),
            )
            for column in ((header, key, form), ("error", f"{key}_error", form))
        ]
        yield _table(
            "without a sector constraint",
            results["thermodynamics"][::5],
            [*_PLACE, *columns],
            peak
            and "the Polyakov susceptibility peaks at β = {beta:.4f} ± {error:.4f}".format(**peak),
            f"round trips: {results['round_trips'][0]}",
        )


def plateau_table(local: Mapping[str, Any]) -> Table:
    columns = [
        ("factor on the radii", "factor", ".1f"),
        ("D", "action_difference", ".2f"),
        ("error", "error", ".2f"),
        ("change", "change", ".2f"),
        ("error", "change_error", ".2f"),
    ]
    maps = zip(local["radii"], local["flow_times"], strict=True)
    return _table(
        "the plateau of the local estimator, as a mean over the range",
        local["plateau"],
        columns,
        "the windows end at " + ", ".join(f"R·T = {r:.2f} for flow time {t:.3g}" for r, t in maps),
        f"the bias is bounded by {local['bias_bound']:.1%}; {local['unclear_share']:.1%} of the "
        "fields show no single clear lump",
    )


def paper_table(rows: Rows) -> Table:
    columns = [
        ("this run", "ln_ratio"),
        ("error", "error"),
        ("paper", "paper_ln_ratio"),
        ("error", "paper_error"),
    ]
    title = "ln[χa⁴(T) / χa⁴(2.8 Tc)] beside arXiv:2103.01069"
    return _table(title, rows, [*_PLACE, *((*column, ".2f") for column in columns)])


def chain_table(results: Results) -> Table:
    """How the chains of each sector, or of each coupling, fared."""
    names = dict(enumerate(SECTOR_NAMES))
    rows = results.get("couplings") or [
        facts | {"sector": names.get(facts["sector"], "any")} for facts in results["sectors"]
    ]
    columns = [
        ("sector", "sector", ""),
        ("β", "beta", ".5f"),
        ("updates", "updates", "d"),
        ("round trips", "round_trips", "d"),
        ("accepted", "acceptance", ".0%"),
        ("per block", "check_every", ".0f"),
        ("blocks that stay", "stay_rate", ".0%"),
        ("estimator", "estimator", ""),
    ]
    return _table("the chains", rows, columns)
