"""A run's figures. Import this only to draw: matplotlib is slow to load."""

from __future__ import annotations

import io
from collections.abc import Sequence
from itertools import cycle
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullLocator

from hpc_muca.analysis.calorons import NEAR_CUTOFF
from hpc_muca.analysis.exhibits import Chart, Trace
from hpc_muca.analysis.results import LocalFacts, OwnMean, Results, SizeRow
from hpc_muca.report.tables import sector_name
from hpc_muca.study.absolute import AbsoluteResults
from hpc_muca.study.continuum import ContinuumResults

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


def _columns(rows: Sequence[object], *names: str) -> list[np.ndarray]:
    return [np.array([attrgetter(name)(row) for row in rows], float) for name in names]


def _points(axes: Axes, x: Any, y: Any, error: Any, **style: Any) -> None:
    axes.errorbar(x, y, error, **{"fmt": "o", "color": "black", "capsize": 3, "ms": 4, **style})


def _band(axes: Axes, x: Any, y: Any, low: Any, high: Any, colour: str, label: str = "") -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(x, y, color=colour, label=label or None)


def _flag(axes: Axes, results: Results | ContinuumResults) -> None:
    if not results.reliable:
        axes.set_title("Unreliable: see the warnings in results.json", color=_COLOURS[1])


def chart(given: Chart) -> Figure:
    figure, axes = _figure(given.x_label, given.y_label)
    colours = dict(zip(dict.fromkeys(s.label for s in given.series), cycle(_COLOURS), strict=False))
    for x, y, errors, label in given.series:
        if errors is None:
            axes.plot(x, y, color=colours[label], label=label)
        else:
            _points(axes, x, y, errors if any(errors) else None, color=colours[label])
    if any(colours):
        axes.legend()
    return figure


def histograms(traces: Sequence[Trace]) -> Figure:
    shown = traces[:_MOST_PANELS]
    columns, rows = min(len(shown), 2), -(-len(shown) // 2)
    figure = Figure(figsize=(4.5 * columns, 3.4 * rows), layout="constrained")
    for i, trace in enumerate(shown):
        axes = _panel(figure, rows, columns, i + 1, xlabel=trace.variable, ylabel="samples")
        axes.set_title(trace.label)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.stairs(*trace.histogram, fill=True, color=_COLOURS[i])
        for end in trace.flat_between:
            axes.axvline(end, color="black", linestyle=":")
    return figure


def history(traces: Sequence[Trace]) -> Figure:
    shown = traces[:_MOST_PANELS]
    figure = Figure(figsize=(9, 0.4 + 2 * len(shown)), layout="constrained")
    for i, trace in enumerate(shown):
        axes = _panel(figure, len(shown), 1, i + 1, ylabel=trace.variable, title=trace.label)
        axes.plot(trace.numbers, trace.values, color=_COLOURS[i], lw=0.6)
        ends = trace.trip_ends[: None if len(trace.trip_ends) <= _MOST_MARKS else 0]
        axes.vlines(ends, 0, 1, "0.4", lw=0.5, transform=axes.get_xaxis_transform())
        axes.grid(False)
    axes.set_xlabel("sample of the first walker")
    return figure


def sizes(rows: Sequence[SizeRow]) -> Figure:
    figure, axes = _figure(r"$\rho\,/\,a$", "share of the calorons")
    shown = np.unique(np.linspace(0, len(rows) - 1, 3).round().astype(int))
    for row, colour in zip((rows[n] for n in shown), _COLOURS, strict=False):
        axes.stairs(row.shares, row.edges, color=colour, label=rf"$\beta$ = {row.beta:.6g}")
        middles = np.convolve(row.edges, [0.5, 0.5], "valid")
        _points(axes, middles, row.shares, row.share_errors, color=colour, fmt="none", capsize=0)
    axes.axvline(NEAR_CUTOFF, color="black", linestyle=":")
    axes.legend()
    return figure


def plateau(local: LocalFacts) -> Figure:
    figure, axes = _figure(
        "factor on all radii", r"$D = \langle S \rangle_1 - \langle S \rangle_0$"
    )
    names = "factor", "action_difference", "error", "change_error"
    factor, value, error, change_error = _columns(local.plateau, *names)
    chosen = value[factor == 1].item()
    bound = local.bias_bound * abs(chosen)
    axes.axhspan(chosen - bound, chosen + bound, color=_COLOURS[0], alpha=0.25, lw=0)
    _points(axes, factor, value, error, color="0.6")
    _points(axes, factor, value, change_error)
    return figure


def profile(local: LocalFacts) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for i, name in enumerate(("action", "charge"), 1):
        axes = _panel(figure, 1, 2, i, xlabel="$rT$", ylabel=f"flowed {name} per $T^{{-3}}$")
        radius, value, error = _columns(local.profile, "radius", name, f"{name}_error")
        _points(axes, radius, value, error, color=_COLOURS[i - 1])
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(abs(value).max() / 300)))
        for edge in local.radii:
            axes.axvline(edge, color="black", linestyle=":")
    return figure


def ratio(results: Results) -> Figure:
    reference = results.reference.beta
    figure, axes = _figure(r"$\beta$", rf"$\ln[\chi a^4(\beta)\,/\,\chi a^4({reference:.6g})]$")
    beta, value, error = _columns(results.curve, "beta", "ln_ratio", "error")
    _band(axes, beta, value, value - error, value + error, _COLOURS[0])
    _points(axes, *_columns(results.ratios, "beta", "ln_ratio", "error"))
    if marks := [row for row in results.curve[::8] if row.t_over_tc is not None]:
        top = axes.secondary_xaxis("top")
        top.set_ticks([row.beta for row in marks], [f"{row.t_over_tc:.2f}" for row in marks])
        top.set_xlabel("$T/T_c$")
    _flag(axes, results)
    return figure


def susceptibility(
    results: Results | ContinuumResults, found: AbsoluteResults | ContinuumResults, has_band: bool
) -> Figure:
    ratios = None if isinstance(found, AbsoluteResults) else found.curve
    figure, axes = _figure("$T/T_c$", r"$\chi\,/\,\chi(T_0)$" if ratios else r"$\chi\,/\,T_c^4$")
    rows = found.absolute if isinstance(found, AbsoluteResults) else found.continuum
    name = "chi_ratio" if ratios else "chi." * isinstance(found, AbsoluteResults) + "chi_over_tc4"
    names, curve = ("t_over_tc", name, "error"), ratios or found.absolute_curve
    if has_band:
        t, chi, error = _columns([row for row in curve if row.t_over_tc], *names)
        _band(axes, t, chi, chi * np.exp(-error), chi * np.exp(error), _COLOURS[0])
    t, chi, error = _columns([row for row in rows if row.t_over_tc], *names)
    _points(axes, t, chi, [-chi * np.expm1(-error), chi * np.expm1(error)])
    axes.set(xscale="log", yscale="log")
    axes.xaxis.set(
        major_locator=MaxNLocator(7, steps=[1, 2, 5, 10]),
        major_formatter=FormatStrFormatter("%g"),
        minor_locator=NullLocator(),
    )
    text = f"{found.axion.theory}, " + ("×".join(map(str, results.lattice or ())) or "continuum")
    if b := found.exponent:
        text += f"\n$\\chi \\propto T^{{-b}}$, $b = {b.value:.2f} \\pm {b.error:.2f}$"
    axes.text(0.97, 0.96, text, ha="right", va="top", transform=axes.transAxes)
    _flag(axes, results)
    return figure


def continuum(results: ContinuumResults) -> Figure:
    unit = r"\chi(T_0)" if results.curve else "T_c^4"
    figure, axes = _figure("$1/N_t^2$", rf"$\ln(\chi\,/\,{unit})$")
    x = np.array([0, *(nt**-2 for nt, *_ in results.lattices)])
    for row, colour in zip(results.continuum, cycle(_COLOURS), strict=False):
        values, errors = np.transpose([[row.value, row.error], *row.lattices])
        axes.plot(x, values[0] + row.slope * x, color=colour, lw=1)
        _points(axes, x, values, errors, color=colour, label=f"{row.t_over_tc:.3g} $T_c$")
    axes.legend()
    _flag(axes, results)
    return figure


def own_observable(means: Sequence[OwnMean], is_continuous: bool) -> Figure:
    figure, axes = _figure(r"$\beta$", "the mean")
    for sector in dict.fromkeys(row.sector for row in means):
        rows = [row for row in means if row.sector == sector]
        beta, value, error = _columns(rows, "beta", "value", "error")
        _sector_curve(axes, sector, beta, value, error, is_continuous)
    axes.legend()
    return figure


def _sector_curve(
    axes: Axes, sector: int | None, beta: Any, value: Any, error: Any, is_continuous: bool
) -> None:
    colour, legend = _COLOURS[sector or 0], sector_name(sector)
    if is_continuous:
        _band(axes, beta, value, value - error, value + error, colour, legend)
    else:
        _points(axes, beta, value, error, color=colour, label=legend)


def thermodynamics(results: Results, is_continuous: bool) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    for i, (name, label) in enumerate(_THERMODYNAMICS.items(), 1):
        axes = _panel(figure, 2, 2, i, xlabel=r"$\beta$", ylabel=label)
        for facts in results.sectors:
            rows = [row for row in results.thermodynamics if row.sector == facts.sector]
            beta, value, error = np.transpose(
                [(row.point.beta, row.numbers[name], row.numbers[f"{name}_error"]) for row in rows]
            )
            _sector_curve(axes, facts.sector, beta, value, error, is_continuous)
    figure.axes[0].legend()
    return figure
