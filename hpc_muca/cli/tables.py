"""Results as plain text."""

from __future__ import annotations

import math
import textwrap
from typing import Any


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def _decimals(errors: list[float]) -> int:
    """Enough to give the smallest error two digits."""
    smallest = min((error for error in errors if error > 0), default=0.01)
    return min(max(1 - math.floor(math.log10(smallest)), 2), 8)


def ratios(results: dict[str, Any]) -> str:
    def temperature(row: dict[str, Any]) -> str:
        return "-" if row["T_over_Tc"] is None else f"{row['T_over_Tc']:.3f}"

    reference, rows = results["reference"], results["ratios"]
    digits = _decimals([row["error"] for row in rows])
    at = "" if reference["T_over_Tc"] is None else f" ({temperature(reference)} Tc)"
    has_plain = results["estimator"] != "plain"

    def line(row: dict[str, Any]) -> str:
        text = f"{row['beta']:9.5f} {temperature(row):>8}"
        for prefix in ("", "plain_") if has_plain else ("",):
            text += f" {row[f'{prefix}ln_ratio']:11.{digits}f} {row[f'{prefix}error']:9.{digits}f}"
        return text

    lines = [
        f"ln[χa⁴(β) / χa⁴(β₀)] with β₀ = {reference['beta']:.6g}{at}",
        f"{'β':>9} {'T/Tc':>8} {'ln ratio':>11} {'error':>9}"
        + has_plain * f" {'plain':>11} {'error':>9}",
        *map(line, rows),
    ]
    if results["slopes"]:
        largest = max(row["quadrature_error"] for row in rows)
        lines.append(
            f"slopes at {len(results['slopes'])} couplings; the errors include up to "
            f"{largest:.{digits}f} from the quadrature"
        )
    else:
        lines.append("round trips: {} in Q = 0, {} in |Q| = 1".format(*results["round_trips"]))
    if not results["reliable"]:
        lines.append("UNRELIABLE: these errors cannot be trusted.")
    lines += [textwrap.fill(f"Warning: {text}", 100) for text in results["warnings"]]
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
    if state["stop_requested"]:
        lines.append("The file STOP is present; remove it before resuming.")
    return "\n".join(lines)


def measurements(values: dict[str, Any]) -> str:
    shown = values | {
        "lattice": "×".join(map(str, values["lattice"])),
        "polyakov_loop": complex(*values["polyakov_loop"]),
    }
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
