"""The results as tables of text, for the terminal and for the page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hpc_muca.analysis.calorons import NEAR_CUTOFF
from hpc_muca.analysis.results import (
    LocalFacts,
    Peak,
    Results,
    SectorFacts,
    SeedComparison,
    ZeroModeRow,
)
from hpc_muca.phrases import counted
from hpc_muca.report import published_qcd
from hpc_muca.report.caveats import is_chi, quantity_name
from hpc_muca.report.exhibits import COUPLING_COLUMNS, RATES, Column, Table
from hpc_muca.report.paper import PaperRow, comparison
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.statistics.modes import mode_name
from hpc_muca.study.absolute import AbsoluteResults, AbsoluteRow
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion
from hpc_muca.study.continuum import ContinuumResults, ContinuumRow
from hpc_muca.study.joining import LatticeConclusion
from hpc_muca.study.merging import MergedAnalysis

# The columns of a table of an observable's means.
_MEAN = (
    *COUPLING_COLUMNS,
    ("sector |Q|", "sector", "d"),
    ("mean", "value", ".7g"),
    ("error", "error", ".2g"),
)
_UNRELIABLE = "these errors are unreliable"


def _number_format(rows: Sequence[Any]) -> str:
    """Return a format with enough decimals to give the rows' smallest error two digits."""
    smallest = min((row.error for row in rows if row.error), default=0.01)
    return f".{min(max(1 - math.floor(math.log10(smallest)), 2), 8)}f"


def _after_point(columns: Sequence[tuple[str, str]], form: str) -> list[Column]:
    """Return the columns for β and T/Tc, and then these, which all get the same format."""
    return [*COUPLING_COLUMNS, *((header, attribute, form) for header, attribute in columns)]


def _coverage_note(results: Results) -> str:
    """Say how well a method that gives only ratios has covered its range."""
    if results.slopes:
        largest = max(row.quadrature_error or 0 for row in results.ratios)
        return (
            f"the slope d ln(Z₁/Z₀)/dβ was measured at {len(results.slopes)} couplings; the "
            f"errors include up to {largest:.3f} from integrating between them"
        )
    counts = [f"{facts.round_trips} in {sector_name(facts.sector)}" for facts in results.sectors]
    return f"round trips: {', '.join(counts)}" if counts else ""


def _ratios(conclusion: LatticeConclusion) -> Table:
    results = conclusion.results
    reference = results.reference
    form = _number_format(results.ratios)
    columns = [
        ("ln ratio", "ln_ratio"),
        ("error", "error"),
        ("systematic part", "systematic_error"),
        ("whole box", "whole_box_ln_ratio"),
        ("error", "whole_box_error"),
    ]
    if results.estimator != "plain":
        columns += [("plain estimator", "plain_ln_ratio"), ("error", "plain_error")]
    at = f" ({reference.t_over_tc:.3f} Tc)" if reference.t_over_tc else ""
    name = "χa⁴" if is_chi(conclusion) else "(Z₁/Z₀)"
    title = f"ln[{name}(β) / {name}(β₀)] with β₀ = {reference.beta:.6g}{at}"
    return Table.of(title, results.ratios, _after_point(columns, form), _coverage_note(results))


def _without_chi(row: AbsoluteRow | ContinuumRow) -> AbsoluteRow | ContinuumRow:
    if isinstance(row, AbsoluteRow):
        return replace(row, chi=None)
    return replace(row, chi_over_t4=None, chi_over_tc4=None, physical=None)


def _chi_table(
    title: str,
    rows: Sequence[AbsoluteRow] | Sequence[ContinuumRow],
    logarithm: tuple[str, str],
    results: AbsoluteResults | ContinuumResults,
    name: str,
    fit_note: str = "",
) -> Table:
    """Return the table of χ, on one lattice or in the continuum.

    `logarithm` gives the header and the attribute of the main column. `name` is what the note about
    the exponent calls the measured quantity.
    """
    owner = "chi." if isinstance(results, AbsoluteResults) else ""
    columns = [
        *_after_point(
            [logarithm, ("error", "error"), ("error from scale", "scale_error")],
            _number_format(rows),
        ),
        ("χa⁴", f"{owner}chi_a4", ".3e"),
        ("χ/T⁴", f"{owner}chi_over_t4", ".3e"),
        ("χ/Tc⁴", f"{owner}chi_over_tc4", ".3e"),
        ("χ [MeV⁴]", f"{owner}physical.chi_mev4", ".3e"),
        ("m_a [eV]", f"{owner}physical.axion_mass_ev", ".3e"),
        ("χ² of fit", "fit.chi_squared", ".1f"),
    ]
    notes = []
    if any(row.not_rare for row in rows):
        notes.append("χ is left out where Z₁/Z₀ is not small")
    if b := results.exponent:
        of_scale = f", and ± {b.scale_error:.2f} from the scale" if b.scale_error else ""
        notes.append(f"{name} ∝ T⁻ᵇ with b = {b.value:.2f} ± {b.error:.2f}{of_scale}")
    if (law := results.power_law) and law.t_chi_mev:
        notes.append(
            f"written as χ(0) (T/T_χ)^−b, it has T_χ = {law.t_chi_mev:.0f} ± "
            f"{law.t_chi_error_mev:.0f} MeV"
        )
    notes.append(fit_note)
    if results.absolute_curve and any(row.t_over_tc and not row.not_rare for row in rows):
        units = results.axion
        r0 = "" if units.vacuum_chi_mev4 else f" and r0 = {units.r0_fm:g} fm"
        notes.append(
            f"m_a is the axion mass in {units.theory}, for f_a = {units.decay_constant_gev:g} "
            f"GeV{r0}"
        )
    shown = [_without_chi(row) if row.not_rare else row for row in rows]
    return Table.of(title, shown, columns, *notes)


def _budget(limit: ContinuumResults) -> Table:
    rows = {f"{row.t_over_tc:.3f} Tc": row.budget for row in limit.continuum}
    if limit.exponent:
        rows["exponent b"] = limit.exponent.budget
    names = [*vars(limit.continuum[0].budget), "total"]
    columns = [("of", "name", ""), *((x.replace("_", " "), f"budget.{x}", ".3f") for x in names)]
    missing = ", ".join(name.replace("_", " ") for name in limit.not_measured)
    cells = [{"name": name, "budget": budget} for name, budget in rows.items()]
    return Table.of(
        "the error budget, whose parts add in quadrature",
        cells,
        columns,
        missing and f"the errors do not include these effects, which were not measured: {missing}",
    )


def _zero_modes(rows: Sequence[ZeroModeRow]) -> Table:
    columns = [
        ("ln ratio", "ln_ratio_without"),
        ("error", "error_without"),
        ("ln Z1/Z0", "ln_z1_over_z0_without"),
        ("error", "ln_z1_over_z0_error_without"),
        ("shift of ln Z1 by it", "ln_z1_shift"),
        ("error", "ln_z1_shift_error"),
    ]
    title = "for comparison only: without the reweighting that makes the would-be zero modes exact"
    note = "" if rows[0].reliable else _UNRELIABLE
    return Table.of(title, rows, _after_point(columns, ".3f"), note)


def _user_observables(conclusion: LatticeConclusion) -> Iterator[Table]:
    """Yield a table for each of the user's observables, at the couplings of the ratios' table.

    Without such a table, every fifth of the observable's couplings is shown.
    """
    results = conclusion.results
    betas = {row.beta for row in (results.reference, *results.ratios)}
    for name, means in conclusion.user_observables.items():
        rows = [row for row in means if row.beta in betas] if len(betas) > 1 else means[::5]
        note = "" if all(row.reliable for row in means) else _UNRELIABLE
        yield Table.of(f"your observable {name}", rows, _MEAN, note)


def _paper(rows: Sequence[PaperRow], conclusion: Conclusion) -> Table:
    columns = [
        ("this run", "ln_ratio"),
        ("error", "error"),
        ("paper", "paper_ln_ratio"),
        ("error", "paper_error"),
    ]
    name = "χa⁴" if is_chi(conclusion) else "(Z₁/Z₀)"
    title = f"ln[{name}(T) / {name}(2.8 Tc)] beside arXiv:2103.01069"
    return Table.of(title, rows, _after_point(columns, ".2f"))


def _published(rows: Sequence[AbsoluteRow] | Sequence[ContinuumRow]) -> Table:
    """Return ln χ of QCD at the physical point beside the published values."""
    physical = [(row, row.physical) for row in rows if row.physical]
    published = published_qcd.published_curve().at(
        [math.log(row.t_mev or 1) for row, _ in physical]
    )
    cells = [
        vars(row) | {"own": math.log(units.chi_mev4 or 1), "theirs": value, "their_error": error}
        for (row, units), value, error in zip(
            physical, published.values, published.errors, strict=True
        )
    ]
    columns = [
        ("T [MeV]", "t_mev", ".0f"),
        ("this result", "own", ".2f"),
        ("error", "error", ".2f"),
        ("error from scale", "scale_error", ".2f"),
        ("published", "theirs", ".2f"),
        ("error", "their_error", ".2f"),
    ]
    return Table.of("ln(χ/MeV⁴) beside the published result", cells, columns, published_qcd.CAVEAT)


def result_tables(conclusion: Conclusion) -> Iterator[Table]:
    """Yield the tables of results that both the terminal and the page show."""
    name = quantity_name(conclusion)
    if isinstance(conclusion, ContinuumConclusion):
        limit = conclusion.results
        title = f"the continuum limit of Nt = {', '.join(str(nt) for nt, *_ in limit.lattices)}"
        origin = limit.reference_t_over_tc
        if is_chi(conclusion):
            header = f"ln χ/χ({origin:.3g} Tc)" if origin else "ln χ/Tc⁴"
        elif origin:
            header = f"change in ln (Z₁/Z₀)/V from {origin:.3g} Tc"
        else:
            header = "ln (Z₁/Z₀)/(V Tc⁴)"
        yield _chi_table(title, limit.continuum, (header, "value"), limit, name)
        yield _budget(limit)
        if limit.axion.vacuum_chi_mev4 and not origin and is_chi(conclusion):
            yield _published(limit.continuum)
        return
    if conclusion.results.ratios:
        yield _ratios(conclusion)
    if absolute := conclusion.absolute:
        freedom = absolute.fit.degrees_of_freedom
        degrees = counted(freedom, "degree")
        note = f"the fit has χ² = {absolute.fit.chi_squared:.2f} for {degrees} of freedom"
        title = (
            "χ itself, from χa⁴ = (Z₁/Z₀)/V with V sites; the error is that of ln χ"
            if is_chi(conclusion)
            else "Z₁/Z₀ itself"
        )
        logarithm = "ln Z1/Z0", "ln_z1_over_z0"
        yield _chi_table(
            title, absolute.absolute, logarithm, absolute, name, note if freedom else ""
        )
        if absolute.axion.vacuum_chi_mev4 and is_chi(conclusion):
            yield _published(absolute.absolute)
    if conclusion.zero_modes:
        yield _zero_modes(conclusion.zero_modes)
    config = conclusion.parts[0].description.config
    is_the_papers_theory = config.action == "wilson" and not config.quarks
    if is_the_papers_theory and (rows := comparison(config.lattice, conclusion.analysis.curve)):
        yield _paper(rows, conclusion)
    for observable, means in conclusion.results.observables.items():
        if observable.startswith("condensate_"):
            yield Table.of(f"{observable}, the chiral condensate tr M⁻¹/V", means, _MEAN)
    yield from _user_observables(conclusion)
    yield from part_tables(conclusion.parts[0])


def _thermodynamics(results: Results, peak: Peak | None) -> Table:
    columns = [(header, f"point.{name}", form) for header, name, form in COUPLING_COLUMNS]
    for header, name, form in (
        ("plaquette", "plaquette", ".6f"),
        ("|Polyakov|", "polyakov_loop", ".4f"),
        ("its susceptibility", "polyakov_loop_susceptibility", ".4f"),
    ):
        columns += [(header, f"numbers.{name}", form), ("error", f"numbers.{name}_error", form)]
    return Table.of(
        "without a sector constraint",
        results.thermodynamics[::5],
        columns,
        f"the Polyakov susceptibility peaks at β = {peak.beta:.4f} ± {peak.error:.4f}"
        if peak
        else "",
        f"round trips: {results.round_trips[0]}",
    )


def part_tables(part: MergedAnalysis) -> Iterator[Table]:
    """Yield the tables that only some methods have, and the comparison of the seeds."""
    results = part.analysis.results
    if results.couplings:
        yield Table.of(
            "the Markov chains at each coupling", results.couplings, [COUPLING_COLUMNS[0], *RATES]
        )
    if results.transition:
        yield _thermodynamics(results, results.transition.polyakov_peak)
    if part.seeds:
        yield _seeds(part.seeds)


def plateau_table(local: LocalFacts) -> Table:
    """Return the table of the action difference D as the radial filters grow."""
    columns = [
        ("factor on the radii", "factor", ".1f"),
        ("D", "action_difference", ".2f"),
        ("error", "error", ".2f"),
        ("change", "change", ".2f"),
        ("error", "change_error", ".2f"),
    ]
    filters = zip(local.radii, local.flow_times, strict=True)
    return Table.of(
        "the plateau of the local estimator: the caloron's excess action D as the radii grow, as "
        "a mean over the range",
        local.plateau,
        columns,
        "the radial filters end at "
        + ", ".join(f"R·T = {r:.2f} for flow time {t:.3g}" for r, t in filters),
        f"the systematic error is {local.bias_bound:.1%}; {local.unclear_share:.1%} of the fields "
        "show no single, clear caloron",
    )


def _seeds(rows: Sequence[SeedComparison]) -> Table:
    """Return a table with a row for each seed, and a column for each of the merged numbers."""
    form = _number_format(rows)
    columns: list[dict[str, str]] = []
    for row in rows:
        cells = {str(s.seed): f"{s.value:{form}} ± {s.error:{form}}" for s in row.seeds}
        cells["merged"] = f"{row.value:{form}} ± {row.error:{form}}"
        columns.append(cells | {"χ²/dof": f"{row.chi_squared:.1f}/{row.degrees_of_freedom}"})
    labels = [*map(str, sorted({s.seed for row in rows for s in row.seeds})), "merged", "χ²/dof"]
    header = ["seed", *(f"{row.quantity}({row.beta:.6g})" for row in rows)]
    body = [[label, *(column.get(label, "-") for column in columns)] for label in labels]
    return Table(
        "each seed alone, with its statistical error, at the β in brackets", [header, *body], []
    )


def check_tables(results: Results) -> Iterator[Table]:
    """Yield the tables of checks: caloron sizes, stricter sector definitions, autocorrelations."""
    if sizes := results.caloron_sizes:
        columns = [
            ("mean ρ/a", "mean_size", ".2f"),
            ("error", "mean_size_error", ".2f"),
            (f"share below {NEAR_CUTOFF:g}a", "share_near_cutoff", ".3f"),
            ("error", "share_near_cutoff_error", ".3f"),
        ]
        yield Table.of(
            "the caloron's size after the gradient flow", sizes, [*COUPLING_COLUMNS, *columns]
        )
    if definitions := results.sector_definitions:
        rows = [vars(other) | vars(shift) for other in definitions for shift in other.shifts]
        columns = [
            ("flow time", "flow_time", "g"),
            ("threshold", "threshold", "g"),
            *COUPLING_COLUMNS,
        ]
        for header, name in (("ln Z1", "ln_z1_shift"), ("ln ratio", "ln_ratio_shift")):
            columns += [(header, name, ".3f"), ("error", f"{name}_error", ".3f")]
        note = "the samples cannot tell what a shorter flow or a lower threshold would add"
        yield Table.of("what a stricter definition of |Q| = 1 would change", rows, columns, note)
    if times := results.autocorrelations:
        columns = [
            ("of", "name", ""),
            ("sector |Q|", "sector", "d"),
            COUPLING_COLUMNS[0],
            ("τ_int", "tau_int", ".1f"),
            ("error", "error", ".1f"),
        ]
        rows = [vars(row) | {"name": mode_name(row.mode)} for row in times]
        yield Table.of("the Markov chain's autocorrelation times, in updates", rows, columns)


def sector_name(sector: int | None) -> str:
    """Return what tables and legends call a sector. None is a run without a constraint."""
    return "no constraint" if sector is None else SECTOR_NAMES[sector]


def sector_table(sectors: Sequence[SectorFacts]) -> Table:
    """Return the table of each sector's updates, round trips and acceptance rates."""
    rows = [vars(facts) | {"name": sector_name(facts.sector)} for facts in sectors]
    columns = [
        ("sector", "name", ""),
        *RATES,
        ("accepted by sector check", "stay_rate", ".0%"),
        ("estimator", "estimator", ""),
    ]
    return Table.of("the Markov chains in each sector", rows, columns)
