"""Writing an analysis: results.json, the curve as CSV, the plots and the report page."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import yaml

from hpc_muca.analysis import axion, paper, tables
from hpc_muca.analysis.page import Page
from hpc_muca.run.directory import RunDirectory, write_whole, writing
from hpc_muca.run.report import Report
from hpc_muca.run.request import flatten, nest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures = Iterator[tuple[str, str, "Figure"]]  # name, caption, figure
_FIGURE = re.compile(
    r"(susceptibility|continuum|ratio|slopes|thermodynamics|history|histograms|bias|weight_slope"
    r"|weight_change|plateau|profile)(-\d+)?\.(png|pdf)"
)
_CREDIT = "The method is that of Jahn, Junnarkar, Moore and Robaina, arXiv:2103.01069."


def as_json(results: dict[str, Any]) -> str:
    return json.dumps(results, indent=1, allow_nan=False) + "\n"


def _has_chi(results: dict[str, Any]) -> bool:
    return any(row.get("chi_over_Tc4") for row in results.get("absolute_curve", ()))


def _result_figures(report: Report) -> Figures:
    from hpc_muca.analysis import plots

    results = report.results
    if _has_chi(results):
        has_band = bool(report.curve) or "continuum" in results
        yield (
            "susceptibility",
            "χ/Tc⁴, with one standard deviation.",
            plots.susceptibility(results, has_band),
        )
    if "continuum" in results:
        yield "continuum", "The extrapolation at each temperature.", plots.continuum(results)
    if results.get("curve"):
        yield "ratio", "The change in ln χa⁴. Its errors are correlated.", plots.ratio(results)
    if results.get("slopes"):
        yield "slopes", "The slopes whose integral is the ratio.", plots.slopes(results)
    if local := results.get("local"):
        caption = (
            "D as the windows grow. Black errors are those of the change from the factor 1, and "
            "grey ones those of D. The band is the bound on the bias."
        )
        yield "plateau", caption, plots.plateau(local)
        caption = "The caloron, summed over time. Dotted lines mark the radii of the windows."
        yield "profile", caption, plots.profile(local)
    if results.get("thermodynamics"):
        caption = "The plaquette, the Polyakov loop and their susceptibilities."
        yield "thermodynamics", caption, plots.thermodynamics(results)


def _chain_figures(report: Report) -> Figures:
    from hpc_muca.analysis import plots

    traces, builders, is_charge = report.traces, report.builders, "couplings" in report.results
    if not traces:
        return
    variable = "$|Q'|$" if is_charge else "$S$"
    caption = "The history. Where they are few, a grey line ends each round trip."
    yield "history", caption, plots.history(traces, variable)
    caption = "The samples. Between dotted lines the histogram should be about flat."
    yield (
        "histograms",
        caption if builders else "The samples.",
        plots.histograms(traces, builders, variable),
    )
    if is_charge:
        yield "bias", "The bias V.", plots.bias(report.potentials, traces)
    elif builders:
        yield "weight_slope", "W′, the local β.", plots.weight_slope(builders, traces)
        yield (
            "weight_change",
            "How far W is from its first guess.",
            plots.weight_change(builders, traces),
        )


def _title(report: Report) -> str:
    results = report.results
    if "continuum" in results:
        return "χ(T) in the continuum"
    place = "×".join(map(str, results["lattice"] or ())) or "the Gaussian model"
    return (
        f"{report.runs[0].directory.path.resolve().name}: the {results['method']} method on {place}"
    )


def _parts(report: Report) -> Iterator[Report]:
    yield from [report] if report.runs else []
    for other in report.others:
        yield from _parts(other)


def _remove_outdated(directory: RunDirectory) -> None:
    """What was derived from older results, lest it be taken for part of the new ones."""
    figures = [path for path in directory.plots.glob("*") if _FIGURE.fullmatch(path.name)]
    for path in (directory.table, directory.page, *figures):
        path.unlink(missing_ok=True)


def write_outputs(report: Report, directory: RunDirectory, with_plots: bool = True) -> None:
    text = as_json(report.results).encode()
    with writing(directory.results):
        if directory.results.exists() and directory.results.read_bytes() != text:
            _remove_outdated(directory)
    write_whole(directory.results, text)
    if _has_chi(report.results):
        write_whole(directory.table, axion.as_csv(report.results).encode())
    if with_plots:
        _write_page(report, directory)


def _write_page(report: Report, directory: RunDirectory) -> None:
    from hpc_muca.analysis import plots

    results, page = report.results, Page(_title(report))

    def draw(figures: Figures, ending: str = "") -> None:
        for name, caption, figure in figures:
            images = plots.rendered(figure)
            for suffix, image in images.items():
                write_whole(directory.plots / f"{name}{ending}.{suffix}", image)
            page.figure(name + ending, caption, images)

    if results["reliable"]:
        page.text("The errors have passed every check of their reliability.", style="good")
    else:
        page.text("Unreliable: these errors cannot be trusted.", style="bad")
    for warning in results["warnings"]:
        page.text(f"Warning: {warning}", style="caveat")
    page.text("Results", "h2")
    for table in tables.result_tables(results):
        page.table(table)
    if rows := paper.comparison(results["lattice"], report.curve):
        page.table(tables.paper_table(rows))
    if local := results.get("local"):
        page.table(tables.plateau_table(local))
    draw(_result_figures(report))
    for number, part in enumerate(_parts(report), 1):
        page.text(_title(part) if report.others else "The run", "h2")
        page.table(tables.chain_table(part.results))
        draw(_chain_figures(part), "" if part is report else f"-{number}")
        for run in part.runs:
            settings = flatten(run.record.config)
            settings["checkpoint.every"] = f"{settings['checkpoint.every']:g}s"
            text = yaml.safe_dump(
                nest(settings), sort_keys=False, default_flow_style=None, allow_unicode=True
            )
            page.folded(f"The resolved configuration of {run.directory.path.resolve().name}", text)
    page.text("Version", "h2")
    page.text(f"hpc_muca {results['program_version']}. {_CREDIT}")
    write_whole(directory.page, page.encode())
