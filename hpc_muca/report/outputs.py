"""Writing a conclusion: results.json, the tables as CSV and LaTeX, the plots and the page."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from hpc_muca import __version__
from hpc_muca.errors import Note
from hpc_muca.report import prose, tables
from hpc_muca.report.caveats import is_chi
from hpc_muca.report.document import as_json, document
from hpc_muca.report.exhibits import lattice_name
from hpc_muca.report.latex import as_latex
from hpc_muca.report.mimes import as_mimes_table
from hpc_muca.report.page import Page
from hpc_muca.report.spreadsheet import as_csv
from hpc_muca.report.warning_list import warning_groups
from hpc_muca.report.written_files import WrittenFiles
from hpc_muca.schema.config import Config, nest
from hpc_muca.storage.directory import RunDirectory, writing
from hpc_muca.study.absolute import AbsoluteResults
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion
from hpc_muca.study.continuum import ContinuumResults
from hpc_muca.study.joining import LatticeConclusion
from hpc_muca.study.merging import MergedAnalysis

if TYPE_CHECKING:
    from hpc_muca.report.canvas import Canvas

Figures = Iterator[tuple[str, "Canvas"]]  # each figure, after the name of its files
_CREDIT = (
    "The multicanonical method is that of Jahn, Junnarkar, Moore and Robaina, arXiv:2103.01069."
)


def _temperature_results(conclusion: Conclusion) -> AbsoluteResults | ContinuumResults | None:
    """Return the results that are functions of T/Tc, or None if there are none."""
    if isinstance(conclusion, ContinuumConclusion):
        return conclusion.results
    absolute = conclusion.absolute
    return absolute if absolute and any(row.t_over_tc for row in absolute.absolute_curve) else None


def _result_figures(conclusion: Conclusion) -> Figures:
    """Yield the figures of the physical results."""
    from hpc_muca.report import plots

    if chi := _temperature_results(conclusion):
        has_band = isinstance(conclusion, ContinuumConclusion) or bool(conclusion.analysis.curve)
        yield "susceptibility", plots.susceptibility(conclusion, chi, has_band)
        if chi.axion.vacuum_chi_mev4 and chi.absolute_curve and is_chi(conclusion):
            yield "published", plots.beside_published(conclusion, chi)
    if isinstance(conclusion, ContinuumConclusion):
        yield "continuum", plots.continuum(conclusion)
        if b := conclusion.results.exponent:
            yield "exponent", plots.exponent(conclusion, b)
        return
    results = conclusion.results
    if results.curve:
        yield "ratio", plots.ratio(conclusion)
    if results.local:
        yield "plateau", plots.plateau(results.local)
        yield "profile", plots.profile(results.local)
    for number, (name, means) in enumerate(conclusion.user_observables.items(), 1):
        figure = plots.own_observable(
            means, is_continuous=conclusion.analysis.absolute_values is None
        )
        figure.caption = f"Your observable {name}. {figure.caption}"
        if not all(row.reliable for row in means):
            figure.mark_unreliable()
        yield f"observable-{number}", figure
    if results.thermodynamics:
        is_continuous = not conclusion.parts[0].description.sampling.couplings
        yield "thermodynamics", plots.thermodynamics(results, is_continuous)


def _chain_figures(part: MergedAnalysis) -> Figures:
    """Yield the figures that show how one part's Markov chains have behaved."""
    from hpc_muca.report import plots

    analysis = part.analysis
    if traces := analysis.traces:
        yield "history", plots.history(traces)
        yield "histograms", plots.histograms(traces, analysis.builders)
    if sizes := analysis.results.caloron_sizes:
        yield "sizes", plots.sizes(sizes)
    if builders := analysis.builders:
        yield "weight_slope", plots.weight_slope(builders)
        yield "weight_change", plots.weight_change(builders)
    if analysis.potentials:
        yield "bias", plots.bias_potentials(analysis.potentials)
    if slopes := analysis.results.slopes:
        yield "slopes", plots.slopes(slopes, part.description.theory.observables.masses_move)


def _title(part: MergedAnalysis) -> str:
    config = part.description.config
    model = lattice_name(config.lattice) if config.lattice else part.description.theory.label
    return f"{part.name}: the {config.method} method on {model}"


def write_outputs(
    conclusion: Conclusion, directory: RunDirectory, note: Note, with_plots: bool = True
) -> None:
    """Write results.json and the tables, and with `with_plots` the figures and the page too.

    If the results have changed, the files that were derived from the earlier ones are removed.
    """
    text = f"{as_json(document(conclusion))}\n".encode()
    written_files = WrittenFiles(directory, note)
    with writing(directory.results):
        if not directory.results.exists() or directory.results.read_bytes() != text:
            written_files.remove_derived()
    files = {directory.results: text}
    if chi := _temperature_results(conclusion):
        files[directory.table] = as_csv(conclusion, chi).encode()
        if mimes := as_mimes_table(conclusion, chi):
            files[directory.mimes] = mimes.encode()
    if latex := as_latex(conclusion):
        files[directory.latex] = latex.encode()
    written_files.write(files)
    if with_plots:
        written_files.write(_figures_and_page(conclusion, directory))


def _as_yaml(config: Config) -> str:
    keys = config.flat | {"checkpoint.every": f"{config.checkpoint.every:g}s"}
    return yaml.safe_dump(nest(keys), sort_keys=False, default_flow_style=None, allow_unicode=True)


def _figures_and_page(conclusion: Conclusion, directory: RunDirectory) -> dict[Path, bytes]:
    """Draw all figures and the page, and return each file's contents by its path."""
    files: dict[Path, bytes] = {}
    parts = conclusion.parts
    main = parts[0] if isinstance(conclusion, LatticeConclusion) else None
    quantity = "χ(T)" if is_chi(conclusion) else "(Z₁/Z₀)/V"
    page = Page(_title(main) if main else f"{quantity} in the continuum")

    def draw(figures: Figures, ending: str = "") -> None:
        for name, figure in figures:
            figure.flag(conclusion)
            images = figure.files(name + ending)
            for suffix, image in images.items():
                files[directory.plots / f"{name}{ending}.{suffix}"] = image
            page.figure(name + ending, figure.caption, images)

    if brief := prose.result_in_brief(conclusion):
        page.text(brief, style="brief")
    if conclusion.reliable:
        page.text("Reliable: the errors have passed every check.", style="good")
    else:
        verdict = "Unreliable: these errors cannot be trusted. The warnings below say why."
        page.text(verdict, style="bad")
    for findings, advice in warning_groups(conclusion.warnings):
        page.caveat([*findings, *advice])
    page.text("Results", "h2")
    figures = _result_figures(conclusion)
    draw(islice(figures, 1))  # the main figure stands before the tables
    for table in tables.result_tables(conclusion):
        page.table(table)
    if main and main.analysis.results.local:
        page.table(tables.plateau_table(main.analysis.results.local))
    draw(figures)
    if paragraph := prose.method_paragraph(conclusion):
        page.text("The method, in a paragraph to adapt for a paper", "h2")
        page.text(paragraph)
    for number, part in enumerate(parts, 1):
        page.text(f"Checks of {_title(part)}" if len(parts) > 1 else "Checks of the run", "h2")
        if sectors := part.analysis.results.sectors:
            page.table(tables.sector_table(sectors))
        # The main part's own tables are among the results above.
        others = [] if part is main else [*tables.part_tables(part)]
        for table in (*others, *tables.check_tables(part.analysis.results)):
            page.table(table)
        draw(_chain_figures(part), "" if part is main else f"-{number}")
        for run in part.runs:
            title = f"All settings of {run.directory.name}, with the defaults filled in"
            page.folded(title, _as_yaml(run.record.config))
    page.text("Version", "h2")
    page.text(f"hpc_muca {__version__}. {_CREDIT}")
    return files | {directory.page: page.encode()}
