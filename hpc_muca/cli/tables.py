"""Results as plain text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpc_muca.analysis.tables import Table


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) + 1 for column in zip(*table.cells, strict=True)]
    lines = [" ".join(map(str.rjust, row, widths)) for row in table.cells]
    return "\n".join([table.title, *lines, *table.notes])


def results(found: dict[str, Any]) -> str:
    from hpc_muca.analysis.tables import chain_table, result_tables

    shown = [*result_tables(found), *([chain_table(found)] if "couplings" in found else [])]
    lines = ["\n\n".join(map(_aligned, shown))]
    if not found["reliable"]:
        lines.append("UNRELIABLE: these errors cannot be trusted.")
    lines += [textwrap.fill(f"Warning: {text}", 100) for text in found["warnings"]]
    return "\n".join(lines)


def status(state: dict[str, Any]) -> str:
    if state["finished"]:
        headline = "finished"
    else:
        headline = f"{state['stage']}, {'running' if state['running'] else 'not running'}"
        if state["seconds_left"] is not None:
            headline += f"; about {duration(state['seconds_left'])} of running left (a forecast)"
    lines = [f"As of the last checkpoint: {headline}"]
    lines += [
        f"{s['sector']:>8}: {s['stage']} {s['fraction']:.0%}, {s['detail']}"
        for s in state["sectors"]
    ]
    if anchor := state.get("anchor"):
        lines.append("  anchor: {stage} {fraction:.0%}, {detail}".format(**anchor["sectors"][0]))
    if state["stop_requested"]:
        lines.append("The file STOP is present; remove it before resuming.")
    return "\n".join(lines)


def _hours(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.2g}" if hours < 10 else f"{hours:.0f}"


def plan(found: dict[str, Any]) -> str:
    own = found["as_configured"]
    lines = [
        "The configuration is valid. All that follows is a forecast, for cores like this one.",
        f"As configured, the {own['method']} method with {own['updates']:,} updates takes "
        f"{_hours(own['core_hours'])} core-hours, for an error of {own['error']:.2g}."
        + ("" if own["reliable"] else " That is too short to be reliable."),
        "",
        f"For a reliable error of {found['target_error']:g} (charge: at each coupling; else across "
        "the range):",
        f"{'method':>15} {'production.updates':>20} {'core-hours':>12}",
        *(
            f"{row['method']:>15} {row['updates']:20,} {_hours(row['core_hours']):>12}"
            for row in found["methods"]
        ),
        "",
        f"{'ranks':>6} {'GB per rank':>12}  split",
        *(
            f"{row['ranks']:6} {row['gigabytes_per_rank']:12.2f}  {row['split']}"
            + (f"; {row['idle']} idle" if row["idle"] else "")
            for row in found["ranks"]
        ),
    ]
    return "\n".join(lines + [f"Warning: {text}" for text in found["warnings"]])


def measurements(values: dict[str, Any]) -> str:
    shown = values | {
        "lattice": "×".join(map(str, values["lattice"])),
        "verified": ", ".join(values["verified"]) or "only that the links are in SU(3)",
    }
    if "polyakov_loop" in values:
        shown["polyakov_loop"] = complex(*values["polyakov_loop"])
    return "\n".join(
        f"{name:16} {value if isinstance(value, str) else format(value, '.12g')}"
        for name, value in shown.items()
    )


def timings(result: dict[str, Any]) -> str:
    peak, ratios = result["peak_multiply_adds_per_ns"], result.get("times_as_fast_as_openqcd", {})
    lines = [
        f"lattice {result['lattice']} on the grid {result['grid']}; {result['cpu']}, "
        f"{result['vector_bits']} bits; compilation {result['compilation_seconds']:.1f} s",
        f"peak multiply-adds per ns: {peak['double']:.0f} double, {peak['single']:.0f} single",
        f"{'work':24}{'ns/link':>9}{'of peak':>9}" + ("  beside openQCD" if ratios else ""),
    ]
    for name, time in result["ns_per_link"].items():
        share = result["fraction_of_peak"].get(name)
        ratio = f"  {ratios[name]:.1f} times as fast" if name in ratios else ""
        lines.append(f"{name:24}{time:9.1f}{format(share, '.0%') if share else '-':>9}{ratio}")
    for name, time in result.get("openqcd_ns_per_link", {}).items():
        lines.append(f"{'openQCD ' + name:24}{time:9.1f}")
    return "\n".join(lines)
