"""A run's figures. Import this only to draw: matplotlib is slow to load."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullLocator

from hpc_muca.analysis.trace import Trace
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.settings import SECTOR_NAMES
from hpc_muca.sampling.weight import Potential

Rows = Sequence[Mapping[str, Any]]
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MOST_PANELS, _MOST_MARKS = 6, 100
_THERMODYNAMICS = {
    "plaquette": "plaquette",
    "plaquette_susceptibility": "plaquette susceptibility",
    "polyakov_loop": "|Polyakov loop|",
    "polyakov_loop_susceptibility": "Polyakov susceptibility",
}


def rendered(figure: Figure) -> dict[str, bytes]:
    """By file suffix. They hold no date, so equal runs give equal files."""
    images = {}
    for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        image = io.BytesIO()
        figure.savefig(image, format=suffix, dpi=130, metadata=metadata)
        figure.set_layout_engine("none")  # once is enough
        images[suffix] = image.getvalue()
    return images


def _panel(figure: Figure, *place: int, **labels: str) -> Axes:
    axes = figure.add_subplot(*place, **labels)
    axes.tick_params(which="both", direction="in")
    axes.grid(alpha=0.2)
    return axes


def _figure(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    return figure, _panel(figure, xlabel=x_label, ylabel=y_label)


def _columns(rows: Rows, *names: str) -> list[np.ndarray]:
    return [np.array([row[name] for row in rows], float) for name in names]


def _points(axes: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    axes.errorbar(x, y, error, **{"fmt": "o", "color": "black", "capsize": 3, "ms": 4, **style})


def _band(axes: Axes, x: Any, y: Any, low: Any, high: Any, colour: str, label: str = "") -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(x, y, color=colour, label=label or None)


def _flag(axes: Axes, results: Mapping[str, Any]) -> None:
    if not results["reliable"]:
        axes.set_title("Unreliable: see the warnings in results.json", color=_COLOURS[1])


def weight_change(builders: Sequence[Builder], traces: Sequence[Trace]) -> Figure:
    figure, axes = _figure("$S$", "final $W$ − initial $W$, less its mean")
    for builder, trace, colour in zip(builders, traces, cycle(_COLOURS), strict=False):
        final, guess = builder.weight, builder.guess
        at_knots = np.subtract(final.values, guess.values)
        actions = np.linspace(final.low, final.high, 400)
        change = np.array([final.value(s) - guess.value(s) for s in actions])
        axes.plot(actions, change - at_knots.mean(), color=colour, label=trace.label)
        axes.plot(final.knots, at_knots - at_knots.mean(), "o", color=colour, markersize=4)
    axes.legend()
    return figure


def weight_slope(builders: Sequence[Builder], traces: Sequence[Trace]) -> Figure:
    figure, axes = _figure("$S$", "$W'(S)$")
    for builder, trace, colour in zip(builders, traces, _COLOURS, strict=False):
        weight = builder.weight
        margin = 0.1 * (weight.high - weight.low)
        actions = np.linspace(weight.low - margin, weight.high + margin, 400)
        axes.plot(actions, [weight.slope(s) for s in actions], color=colour, label=trace.label)
    axes.legend()
    return figure


def bias(potentials: Sequence[Potential], traces: Sequence[Trace]) -> Figure:
    figure, axes = _figure("$|Q'|$", "$V(|Q'|) - V(0)$")
    for potential, trace, colour in zip(potentials, traces, cycle(_COLOURS), strict=False):
        charges = np.linspace(0, 1.1 * potential.highest, 400)
        values = [potential.value(q) - potential.value(0) for q in charges]
        axes.plot(charges, values, color=colour, label=trace.label)
    axes.legend()
    return figure


def histograms(traces: Sequence[Trace], builders: Sequence[Builder], variable: str) -> Figure:
    shown = traces[:_MOST_PANELS]
    columns, rows = min(len(shown), 2), -(-len(shown) // 2)
    figure = Figure(figsize=(4.5 * columns, 3.4 * rows), layout="constrained")
    for i, trace in enumerate(shown):
        axes = _panel(figure, rows, columns, i + 1, xlabel=variable, ylabel="samples")
        axes.set_title(trace.label)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.stairs(*trace.histogram, fill=True, color=_COLOURS[i])
        for end in (builders[i].weight.low, builders[i].weight.high) if builders else ():
            axes.axvline(end, color="black", linestyle=":")
    return figure


def history(traces: Sequence[Trace], variable: str) -> Figure:
    shown = traces[:_MOST_PANELS]
    figure = Figure(figsize=(9, 0.4 + 2 * len(shown)), layout="constrained")
    for i, trace in enumerate(shown):
        axes = _panel(figure, len(shown), 1, i + 1, ylabel=variable, title=trace.label)
        axes.plot(trace.numbers, trace.values, color=_COLOURS[i], lw=0.6)
        ends = trace.trip_ends[: None if len(trace.trip_ends) <= _MOST_MARKS else 0]
        axes.vlines(ends, 0, 1, "0.4", lw=0.5, transform=axes.get_xaxis_transform())
        axes.grid(False)
    axes.set_xlabel("sample of the first walker")
    return figure


def slopes(results: Mapping[str, Any]) -> Figure:
    figure, axes = _figure(r"$\beta$", r"$\langle S \rangle_1 - \langle S \rangle_0$")
    _points(axes, *_columns(results["slopes"], "beta", "action_difference", "error"))
    return figure


def plateau(local: Mapping[str, Any]) -> Figure:
    figure, axes = _figure(
        "factor on all radii", r"$D = \langle S \rangle_1 - \langle S \rangle_0$"
    )
    names = "factor", "action_difference", "error", "change_error"
    factor, value, error, change_error = _columns(local["plateau"], *names)
    chosen = value[factor == 1].item()
    bound = local["bias_bound"] * abs(chosen)
    axes.axhspan(chosen - bound, chosen + bound, color=_COLOURS[0], alpha=0.25, lw=0)
    _points(axes, factor, value, error, color="0.6")
    _points(axes, factor, value, change_error)
    return figure


def profile(local: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for i, name in enumerate(("action", "charge"), 1):
        axes = _panel(figure, 1, 2, i, xlabel="$rT$", ylabel=f"flowed {name} per $T^{{-3}}$")
        radius, value, error = _columns(local["profile"], "radius", name, f"{name}_error")
        _points(axes, radius, value, error, color=_COLOURS[i - 1])
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(abs(value).max() / 300)))
        for edge in local["radii"]:
            axes.axvline(edge, color="black", linestyle=":")
    return figure


def ratio(results: Mapping[str, Any]) -> Figure:
    reference = results["reference"]["beta"]
    figure, axes = _figure(r"$\beta$", rf"$\ln[\chi a^4(\beta)\,/\,\chi a^4({reference:.6g})]$")
    beta, value, error = _columns(results["curve"], "beta", "ln_ratio", "error")
    _band(axes, beta, value, value - error, value + error, _COLOURS[0])
    _points(axes, *_columns(results["ratios"], "beta", "ln_ratio", "error"))
    marks = [row for row in results["curve"][::8] if row["T_over_Tc"] is not None]
    if marks:
        top = axes.secondary_xaxis("top")
        top.set_ticks([row["beta"] for row in marks], [f"{row['T_over_Tc']:.2f}" for row in marks])
        top.set_xlabel("$T/T_c$")
    _flag(axes, results)
    return figure


def susceptibility(results: Mapping[str, Any], has_band: bool) -> Figure:
    figure, axes = _figure("$T/T_c$", r"$\chi\,/\,T_c^4$")
    curve, rows = (
        [row for row in part if row["T_over_Tc"]]
        for part in (results["absolute_curve"], results.get("absolute") or results["continuum"])
    )
    if has_band:
        heat, chi, error = _columns(curve, "T_over_Tc", "chi_over_Tc4", "error")
        _band(axes, heat, chi, chi * np.exp(-error), chi * np.exp(error), _COLOURS[0])
    heat, chi, error = _columns(rows, "T_over_Tc", "chi_over_Tc4", "error")
    _points(axes, heat, chi, [-chi * np.expm1(-error), chi * np.expm1(error)])
    axes.set(xscale="log", yscale="log")
    axes.xaxis.set(
        major_locator=MaxNLocator(7, steps=[1, 2, 5, 10]),
        major_formatter=FormatStrFormatter("%g"),
        minor_locator=NullLocator(),
    )
    text = "pure glue, " + ("×".join(map(str, results["lattice"] or ())) or "continuum")
    if b := results["exponent"]:
        text += f"\n$\\chi \\propto T^{{-b}}$, $b = {b['value']:.2f} \\pm {b['error']:.2f}$"
    axes.text(0.97, 0.96, text, ha="right", va="top", transform=axes.transAxes)
    _flag(axes, results)
    return figure


def continuum(results: Mapping[str, Any]) -> Figure:
    figure, axes = _figure("$1/N_t^2$", r"$\ln(\chi\,/\,T_c^4)$")
    x = np.array([0, *(nt**-2 for nt, *_ in results["lattices"])])
    for row, colour in zip(results["continuum"], cycle(_COLOURS), strict=False):
        values, errors = np.transpose([[row["ln_chi_over_Tc4"], row["error"]], *row["lattices"]])
        axes.plot(x, values[0] + row["slope"] * x, color=colour, lw=1)
        _points(axes, x, values, errors, color=colour, label=f"{row['T_over_Tc']:.3g} $T_c$")
    axes.legend()
    _flag(axes, results)
    return figure


def thermodynamics(results: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    for i, (name, label) in enumerate(_THERMODYNAMICS.items(), 1):
        axes = _panel(figure, 2, 2, i, xlabel=r"$\beta$", ylabel=label)
        for facts, colour in zip(results["sectors"], _COLOURS, strict=False):
            sector = facts["sector"]
            rows = [row for row in results["thermodynamics"] if row["sector"] == sector]
            beta, value, error = _columns(rows, "beta", name, f"{name}_error")
            legend = "no constraint" if sector is None else SECTOR_NAMES[sector]
            if results["slopes"]:
                _points(axes, beta, value, error, color=colour, label=legend)
            else:
                _band(axes, beta, value, value - error, value + error, colour, legend)
    figure.axes[0].legend()
    return figure
