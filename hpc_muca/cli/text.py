"""Results as plain text."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from hpc_muca.jobs.status import AnchoredStatus, FolderStatus, Status
from hpc_muca.parallel.split import counted
from hpc_muca.report.exhibits import Table
from hpc_muca.report.tables import result_tables
from hpc_muca.statistics.notices import Notice
from hpc_muca.study.conclusion import Conclusion

if TYPE_CHECKING:
    from hpc_muca.run.measure import Measurement, Measurements
    from hpc_muca.tools.bench.timing import Benchmark
    from hpc_muca.tools.convert import Converted
    from hpc_muca.tools.plan.plan import Plan
    from hpc_muca.tools.plan.study import StudyPlan


def aside(note: str) -> None:
    print(f"hpc_muca: {note}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) + 1 for column in zip(*table.cells, strict=True)]
    lines = [" ".join(map(str.rjust, row, widths)) for row in table.cells]
    return "\n".join([table.title, *lines, *table.notes])


def _warnings(notices: Sequence[Notice]) -> list[str]:
    return [textwrap.fill(f"Warning: {notice.text}", 100) for notice in notices]


def results(conclusion: Conclusion) -> str:
    lines = ["\n\n".join(map(_aligned, result_tables(conclusion)))]
    if not conclusion.results.reliable:
        lines.append("UNRELIABLE: these errors cannot be trusted.")
    return "\n".join(lines + _warnings(conclusion.results.warnings))


def status(state: Status) -> str:
    if state.finished:
        headline = "finished"
    else:
        how = "running" if state.running else "failed" if state.failure else "stopped"
        headline = f"{state.stage}, {how}"
        if state.seconds_left is not None:
            headline += f"; about {duration(state.seconds_left)} of running left (a forecast)"
    shown = [(sector.sector, sector) for sector in state.sectors]
    if isinstance(state, AnchoredStatus) and state.anchor:
        shown.append(("anchor", state.anchor.sectors[0]))
    lines = [f"As of the last checkpoint, {duration(state.age_seconds)} ago: {headline}"]
    lines += [f"{name:>8}: {s.stage} {s.fraction:.0%}, {s.detail}" for name, s in shown]
    if state.failure:
        lines.append(textwrap.fill(f"The last job failed: {state.failure}", 100))
    if state.stop_requested:
        lines.append("The file STOP is present; remove it before resuming.")
    return "\n".join(lines)


def folder_status(state: FolderStatus) -> str:
    parts = [f"{name}\n{status(run)}" for name, run in state.runs.items()]
    count = sum(run.finished for run in state.runs.values())
    summary = f"Finished: {count} of the {counted(len(parts), 'run')} begun so far."
    return "\n\n".join([*parts, summary])


def _hours(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.2g}" if hours < 10 else f"{hours:.0f}"


def plan(found: Plan) -> str:
    own, whole = found.as_configured, found.proposal
    lines = [
        "The configuration is valid. All that follows is a forecast, for cores like this one.",
        f"As configured, the {own.method} method with {own.updates:,} updates takes "
        f"{_hours(own.core_hours)} core-hours, for an error of {own.error:.2g}."
        + ("" if own.reliable else " That is too short to be reliable."),
        "",
        f"For a reliable error of {found.target_error:g} (charge: at each coupling; else across "
        "the range):",
        f"{'method':>15} {'production.updates':>20} {'core-hours':>12}",
        *(
            f"{row.method:>15} {row.updates:20,} {_hours(row.core_hours):>12}"
            for row in found.methods
        ),
        "",
        f"In all, by the {own.method} method: {_hours(whole.core_hours)} core-hours and "
        f"{whole.disk_gigabytes:.2g} GB of disk.",
        f"  preparation {_hours(whole.preparation_core_hours):>8}",
        f"  production  {_hours(whole.production_core_hours):>8}  production.updates: "
        f"{whole.updates}",
        *[
            f"  anchor      {_hours(whole.anchor_core_hours):>8}  anchor.updates: "
            f"{whole.anchor_updates}"
        ]
        * bool(whole.anchor_updates),
        f"It takes {duration(3600 * whole.wall_hours)}, in {counted(whole.jobs, 'job')} of",
        f"  sbatch {whole.sbatch} jobscripts/run.sbatch CONFIG",
        "",
        f"{'ranks':>6} {'GB per rank':>12}  split",
        *(
            f"{row.ranks:6} {row.gigabytes_per_rank:12.2f}  {row.split}"
            + (f"; {row.idle} idle" if row.idle else "")
            for row in found.ranks
        ),
    ]
    return "\n".join(lines + _warnings(found.warnings))


def study_plan(found: StudyPlan) -> str:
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
    rows = [vars(row) | {"name": "×".join(map(str, row.lattice))} for row in found.lattices]
    title = (
        f"For a statistical error of {found.target_error:g} in the continuum limit of "
        f"{found.quantity}, with {counted(found.seeds, 'seed')} per lattice:"
    )
    lines = [
        "The study is valid. All that follows is a forecast, for cores like this one.",
        f"As configured it takes {_hours(found.configured_core_hours)} core-hours.",
        "",
        _aligned(Table.of(title, rows, columns)),
        "",
        f"In all: {_hours(found.core_hours)} core-hours and {found.disk_gigabytes:.2g} GB of disk. "
        "To run it so, set",
        f"  study.updates: {[row.proposal.updates for row in found.lattices]}",
        *[f"  study.anchor_updates: {[row.proposal.anchor_updates for row in found.lattices]}"]
        * bool(found.lattices[0].proposal.anchor_updates),
        "and submit",
        f"  sbatch {found.sbatch} jobscripts/study.sbatch CONFIG",
    ]
    return "\n".join(lines + _warnings(found.warnings))


def measurements(found: Measurement | Converted) -> str:
    values = vars(found)
    shown = values | {
        "lattice": "×".join(map(str, values["lattice"])),
        "verified": ", ".join(values["verified"]) or "only that the links are in SU(3)",
    }
    if "polyakov_loop" in values:
        shown["polyakov_loop"] = complex(*values["polyakov_loop"])
    return "\n".join(
        f"{name:16} {_numbers(value)}" for name, value in shown.items() if value is not None
    )


def measured(found: Measurement | Measurements) -> str:
    from hpc_muca.run.measure import Measurement

    if isinstance(found, Measurement):
        parts = [measurements(replace(found, scales=None))]
    else:
        pairs = zip(found.files, found.fields, strict=True)
        parts = [f"{file}\n{measurements(field)}" for file, field in pairs]
    if scales := found.scales:
        columns = [("t", "flow_time", ".3f"), ("t²E", "t2e", ".6f"), ("error", "error", ".6f")]
        notes = [
            f"{name} = {scale.value:.5f}" + (f" ± {scale.error:.5f}" if scale.error else "")
            for name, scale in (("t0/a²", scales.t0), ("w0/a", scales.w0))
            if scale
        ]
        if not isinstance(found, Measurement):
            notes += _warnings(scales.warnings)
        parts.append(_aligned(Table.of("the flow", scales.history, columns, *notes)))
    return "\n\n".join(parts)


def _numbers(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_numbers, value))
    return value if isinstance(value, str) else format(value, ".12g")


def timings(result: Benchmark) -> str:
    peak, ratios = result.peak_multiply_adds_per_ns, result.times_as_fast_as_openqcd or {}
    lines = [
        f"lattice {list(result.lattice)} on the grid {list(result.grid)}; {result.cpu}, "
        f"{result.vector_bits} bits; compilation {result.compilation_seconds:.1f} s",
        f"peak multiply-adds per ns: {peak['double']:.0f} double, {peak['single']:.0f} single",
        f"{'work':24}{'ns/link':>9}{'of peak':>9}" + ("  beside openQCD" if ratios else ""),
    ]
    for name, time in result.ns_per_link.items():
        share = result.fraction_of_peak.get(name)
        ratio = f"  {ratios[name]:.1f} times as fast" if name in ratios else ""
        lines.append(f"{name:24}{time:9.1f}{format(share, '.0%') if share else '-':>9}{ratio}")
    for name, time in (result.openqcd_ns_per_link or {}).items():
        lines.append(f"{'openQCD ' + name:24}{time:9.1f}")
    return "\n".join(lines)
