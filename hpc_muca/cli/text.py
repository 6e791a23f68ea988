"""The results of each command as plain text."""

from __future__ import annotations

import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from hpc_muca.jobs.status import AnchoredStatus, FolderStatus, Status
from hpc_muca.phrases import counted, crossed, listed
from hpc_muca.report.document import as_json
from hpc_muca.report.exhibits import Table
from hpc_muca.report.tables import result_tables
from hpc_muca.report.warning_list import warning_groups
from hpc_muca.sampling.progress import distinct
from hpc_muca.statistics.notices import Notice
from hpc_muca.study.conclusion import Conclusion

if TYPE_CHECKING:
    from hpc_muca.tools.bench.timing import Benchmark
    from hpc_muca.tools.convert import Converted
    from hpc_muca.tools.measure import Measurement, Measurements
    from hpc_muca.tools.plan.plan import Plan
    from hpc_muca.tools.plan.proposal import Proposal
    from hpc_muca.tools.plan.study import StudyPlan

T = TypeVar("T")


def show(result: T, options: Namespace, as_text: Callable[[T], str]) -> None:
    """Print a command's result as JSON or as text, if this is the process that prints."""
    if options.speaks:
        print(as_json(result) if options.json else as_text(result))


def print_note(note: str) -> None:
    """Print a note on standard error, where it does not mix with the results."""
    print(f"hpc_muca: {note}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """Return a time in the largest unit of which it has at least two."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _columns(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> str:
    """Return rows of cells as plain, aligned columns, which are never wrapped or cut.

    The columns whose indices are in `left` are aligned on the left, and all others on the right.
    """
    from rich import console, table, text  # imported here, so that `status` does not wait for it

    grid = table.Table.grid(padding=(0, 2))
    for row in rows:
        # rich would read markup in a plain string, and would allow too little room for a tab.
        grid.add_row(*(text.Text(cell.expandtabs()) for cell in row))
    for index, column in enumerate(grid.columns):
        column.justify = "left" if index in left else "right"
    page = console.Console(width=sys.maxsize, force_terminal=False)
    lines = page.render_lines(grid, pad=False)
    return "\n".join("".join(piece.text for piece in line).rstrip() for line in lines)


def _aligned(table: Table) -> str:
    """Return a table with its title and its notes."""
    return "\n".join([table.title, _columns(table.cells), *table.notes])


def _paragraph(text: str, indent: str = "") -> str:
    """Wrap a text, but keep each option on one line with its value, so that it can be copied."""
    wrapped = textwrap.fill(
        text.replace("--set ", "--set\0"),
        100,
        initial_indent=indent,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return wrapped.replace("\0", " ")


def _warnings(notices: Sequence[Notice]) -> list[str]:
    """Return the paragraphs of the warnings, with an empty line before each group of them."""
    paragraphs = []
    for findings, advice in warning_groups(notices):
        paragraphs += ["", *map(_paragraph, findings), *(_paragraph(x, "  ") for x in advice)]
    return paragraphs


def results(conclusion: Conclusion) -> str:
    """Return the tables of an analysis, followed by its warnings."""
    lines = ["\n\n".join(map(_aligned, result_tables(conclusion)))]
    if conclusion.reliable:
        lines += ["", "Reliable: the errors have passed every check."]
    else:
        lines += ["", "UNRELIABLE: these errors cannot be trusted."]
    return "\n".join(lines + _warnings(conclusion.warnings))


def status(state: Status) -> str:
    """Return how far one run has come, with a line for each sector."""
    if state.finished:
        headline = "finished"
    else:
        job = "running" if state.running else "failed" if state.failure else "stopped"
        in_stage = (sector.activity for sector in state.sectors if sector.stage == state.stage)
        headline = f"{job}, at the stage: {next(in_stage, state.stage)}"
        if state.seconds_left is not None:
            headline += f"; about {duration(state.seconds_left)} of running left (a forecast)"
    lines = [f"As of the last checkpoint, {duration(state.age_seconds)} ago: {headline}"]
    lines += [f"  {sector}" for sector in distinct(state.sectors)]
    if isinstance(state, AnchoredStatus) and state.anchor:
        lines += [f"  anchor, {sector}" for sector in distinct(state.anchor.sectors)]
    if state.failure:
        lines.append(textwrap.fill(f"The last job failed: {state.failure}", 100))
    if state.stop_requested:
        lines.append("The file STOP is present; remove it before resuming.")
    return "\n".join(lines)


def folder_status(state: FolderStatus) -> str:
    """Return the status of each run in a folder, and how many have finished."""
    parts = [
        f"{name}\n{status(replace(run, stop_requested=False) if state.stop_requested else run)}"
        for name, run in state.runs.items()
    ]
    parts += [f"{name}\n{textwrap.fill(problem, 100)}" for name, problem in state.problems.items()]
    total = len({*state.runs, *state.problems, *state.not_begun})
    count = sum(run.finished for run in state.runs.values())
    summary = [f"Finished: {count} of {counted(total, 'run')}."]
    if state.not_begun:
        summary.append(f"Not begun: {listed(state.not_begun)}.")
    if state.stop_requested:
        summary.append("The file STOP in this folder stops all its runs; remove it to resume.")
    return "\n\n".join([*parts, "\n".join(summary)])


def _hours(hours: float) -> str:
    """Return a number of hours, rounded to a whole number or, below ten, to two digits."""
    return f"{hours:.2g}" if hours < 10 else f"{hours:,.0f}"


def _submission(
    obstacle: str | None, opening: str, wall_hours: float, jobs: int, command: str
) -> list[str]:
    """Return the lines that say how to submit a plan, or why it cannot be done.

    `opening` is the start of a sentence that goes on with the time that the work takes.
    """
    if obstacle:
        return [textwrap.fill(f"NOT FEASIBLE: {obstacle}", 100)]
    return [
        f"{opening} takes {duration(3600 * wall_hours)}, in {counted(jobs, 'job')}.",
        "The option --script FILE writes a job script for this plan.",
        "To use the example script instead, set the keys above and submit",
        f"  {command} CONFIG",
    ]


def _anchor_aspect(proposal: Proposal) -> list[str]:
    return [f"anchor.aspect: {proposal.anchor_aspect:g}"] if proposal.anchor_aspect else []


def plan(forecast: Plan) -> str:
    """Return the forecast for one run: its cost by each method, and the ranks that it can use."""
    configured, proposal = forecast.as_configured, forecast.proposal
    methods = [
        [row.method, f"{row.updates:,}", _hours(row.core_hours), row.not_automatic or ""]
        for row in forecast.methods
    ]
    heading = "method: auto rules it out, because" if any(row[-1] for row in methods) else ""
    stages = [
        ["preparation", _hours(proposal.preparation_core_hours)],
        [
            "production",
            _hours(proposal.production_core_hours),
            f"production.updates: {proposal.updates}",
        ],
    ]
    if updates := proposal.anchor_updates:
        keys = ", ".join([f"anchor.updates: {updates}", *_anchor_aspect(proposal)])
        stages.append(["anchor", _hours(proposal.anchor_core_hours), keys])
    ranks = [
        [
            str(row.ranks),
            f"{row.gigabytes_per_rank:.2f}",
            f"{row.split}; {row.idle} idle" if row.idle else row.split,
        ]
        for row in forecast.ranks
    ]
    lines = [
        "The configuration is valid. All that follows is a forecast, for cores like this one.",
        f"As configured, the {configured.method} method with {configured.updates:,} updates takes "
        f"{_hours(configured.core_hours)} core-hours, for an error of {configured.error:.2g}."
        + ("" if configured.reliable else " That is too short to be reliable."),
        "",
        f"What each method needs for a reliable error of {forecast.target_error:g} in ln χ. For "
        "the charge method that is the error",
        "at each coupling, and for the others it is that of the change across the range.",
        _columns([["method", "production.updates", "core-hours", heading], *methods], left=(3,)),
        "",
        f"For that error, the {configured.method} method takes {_hours(proposal.core_hours)} "
        f"core-hours and {proposal.disk_gigabytes:.2g} GB of disk.",
        textwrap.indent(_columns(stages, left=(0, 2)), "  "),
        *_submission(
            forecast.obstacle,
            f"On {counted(proposal.ranks, 'rank')} it",
            proposal.wall_hours,
            proposal.jobs,
            f"sbatch {proposal.sbatch} jobscripts/run.sbatch",
        ),
        "",
        "How the run would use other numbers of ranks:",
        _columns([["ranks", "GB per rank", "split"], *ranks], left=(2,)),
    ]
    return "\n".join(lines + _warnings(forecast.warnings))


def study_plan(study: StudyPlan) -> str:
    """Return the forecast for a study, with the keys and the command that carry it out."""
    columns = [
        ("lattice", "name", ""),
        ("β from", "beta_min", ".5f"),
        ("to", "beta_max", ".5f"),
        ("flow time", "flow_time", "g"),
        ("method", "method", ""),
        ("estimator", "estimator", ""),
        ("updates per seed", "proposal.updates", "d"),
        ("of the anchor", "proposal.anchor_updates", "d"),
        ("core-hours", "proposal.core_hours", ".1f"),
    ]
    rows = [vars(row) | {"name": crossed(row.lattice)} for row in study.lattices]
    title = (
        f"For a statistical error of {study.target_error:g} in the continuum limit of "
        f"{study.quantity}, with {counted(study.seeds, 'seed')} per lattice:"
    )
    anchor_updates = [*filter(None, (row.proposal.anchor_updates for row in study.lattices))]
    listed_runs = f"RUNS='{' '.join(study.runs)}' " if study.runs else ""
    lines = [
        "The study is valid. All that follows is a forecast, for cores like this one.",
        f"As configured it takes {_hours(study.configured_core_hours)} core-hours. Each run then "
        "has the length in the file, or else",
        "goes on to its own target error. The plan below aims at an error of the limit instead.",
        "",
        _aligned(Table.of(title, rows, columns)),
        "",
        f"In all: {_hours(study.core_hours)} core-hours and {study.disk_gigabytes:.2g} GB of disk. "
        "To run it so, set",
        f"  study.updates: {[row.proposal.updates for row in study.lattices]}",
        *([f"  study.anchor_updates: {anchor_updates}"] if anchor_updates else []),
        *(f"  {key}" for key in _anchor_aspect(study.lattices[0].proposal)),
        *_submission(
            study.obstacle,
            f"Each of the {study.seeds * len(study.lattices)} runs gets "
            f"{counted(study.jobs.ranks, 'rank')}, and the longest",
            study.jobs.wall_hours,
            study.jobs.count,
            f"{listed_runs}sbatch {study.sbatch} jobscripts/study.sbatch",
        ),
    ]
    return "\n".join(lines + _warnings(study.warnings))


def measurements(result: Measurement | Converted) -> str:
    """Return a line for each quantity that is known of one measured or converted field."""
    values = vars(result)
    shown = values | {
        "lattice": crossed(values["lattice"]),
        "verified": ", ".join(values["verified"]) or "only that the links are in SU(3)",
    }
    if "polyakov_loop" in values:
        shown["polyakov_loop"] = complex(*values["polyakov_loop"])
    rows = [[name, _numbers(value)] for name, value in shown.items() if value is not None]
    return _columns(rows, left=(0, 1))


def measured(result: Measurement | Measurements) -> str:
    """Return the measurements of one or several fields, and the scales of their gradient flow."""
    from hpc_muca.tools.measure import Measurement

    if isinstance(result, Measurement):
        parts = [measurements(replace(result, scales=None))]
    else:
        pairs = zip(result.files, result.fields, strict=True)
        parts = [f"{file}\n{measurements(field)}" for file, field in pairs]
    if scales := result.scales:
        columns = [("t", "flow_time", ".3f"), ("t²E", "t2e", ".6f"), ("error", "error", ".6f")]
        notes = [
            f"{name} = {scale.value:.5f}" + (f" ± {scale.error:.5f}" if scale.error else "")
            for name, scale in (("t0/a²", scales.t0), ("w0/a", scales.w0))
            if scale
        ]
        if not isinstance(result, Measurement):
            notes += _warnings(scales.warnings)
        parts.append(_aligned(Table.of("the gradient flow", scales.history, columns, *notes)))
    return "\n\n".join(parts)


def _numbers(value: object) -> str:
    """Return a number or a list of numbers with twelve digits each, and text as it is."""
    if isinstance(value, list):
        return " ".join(map(_numbers, value))
    return value if isinstance(value, str) else format(value, ".12g")


def timings(result: Benchmark) -> str:
    """Return the time per link of each piece of work, beside openQCD's if that was timed."""
    peak = result.peak_multiply_adds_per_ns
    ratios = result.times_as_fast_as_openqcd or {}
    shares = result.fraction_of_peak
    rows = [
        ["work", "ns/link", "of peak", "beside openQCD" if ratios else ""],
        *(
            [
                name,
                f"{time:.1f}",
                f"{shares[name]:.0%}" if shares.get(name) else "-",
                f"{ratios[name]:.1f} times as fast" if name in ratios else "",
            ]
            for name, time in result.ns_per_link.items()
        ),
    ]
    for name, time in (result.openqcd_ns_per_link or {}).items():
        rows.append([f"openQCD {name}", f"{time:.1f}"])
    return (
        f"lattice {list(result.lattice)} on the grid {list(result.grid)}; {result.cpu}, "
        f"{result.vector_bits} bits; compilation {result.compilation_seconds:.1f} s\n"
        f"peak multiply-adds per ns: {peak['double']:.0f} double, {peak['single']:.0f} single\n"
        f"{_columns(rows, left=(0, 3))}"
    )
