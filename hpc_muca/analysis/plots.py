"""A run's figures. Import this only to draw: matplotlib is slow to load."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_muca.sampling.builder import Builder

_LABELS = ("$Q = 0$", "$|Q| = 1$")
_COLOURS = ("#0072b2", "#d55e00")


def _figure(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return figure, axes


def _columns(rows: list[dict[str, float]], name: str) -> list[np.ndarray]:
    return [np.array([row[key] for row in rows]) for key in ("beta", name, "error")]


def _draw_points(axes: Axes, beta: np.ndarray, value: np.ndarray, error: np.ndarray) -> None:
    axes.errorbar(beta, value, error, fmt="o", color="black", capsize=3, markersize=4)


def weight_change(builders: Sequence[Builder]) -> Figure:
    figure, axes = _figure("$S$", "final $W$ − initial $W$, less its mean")
    for builder, label, colour in zip(builders, _LABELS, _COLOURS, strict=True):
        final, guess = builder.weight, builder.guess
        at_knots = np.subtract(final.values, guess.values)
        actions = np.linspace(final.low, final.high, 400)
        change = np.array([final.value(s) - guess.value(s) for s in actions])
        axes.plot(actions, change - at_knots.mean(), color=colour, label=label)
        axes.plot(final.knots, at_knots - at_knots.mean(), "o", color=colour, markersize=4)
    axes.legend()
    return figure


def weight_slope(builders: Sequence[Builder]) -> Figure:
    figure, axes = _figure("$S$", "$W'(S)$")
    for builder, label, colour in zip(builders, _LABELS, _COLOURS, strict=True):
        weight = builder.weight
        margin = 0.1 * (weight.high - weight.low)
        actions = np.linspace(weight.low - margin, weight.high + margin, 400)
        axes.plot(actions, [weight.slope(s) for s in actions], color=colour, label=label)
    axes.legend()
    return figure


def histograms(
    counts: Sequence[tuple[np.ndarray, np.ndarray]], builders: Sequence[Builder]
) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for i, histogram in enumerate(counts):
        axes = figure.add_subplot(1, 2, i + 1, xlabel="$S$", ylabel="samples", title=_LABELS[i])
        axes.stairs(*histogram, fill=True, color=_COLOURS[i])
        for end in (builders[i].weight.low, builders[i].weight.high) if builders else ():
            axes.axvline(end, color="black", linestyle=":")
    return figure


def slopes(results: dict[str, Any]) -> Figure:
    figure, axes = _figure(r"$\beta$", r"$\langle S \rangle_1 - \langle S \rangle_0$")
    _draw_points(axes, *_columns(results["slopes"], "action_difference"))
    return figure


def ratio(results: dict[str, Any]) -> Figure:
    reference = results["reference"]["beta"]
    figure, axes = _figure(r"$\beta$", rf"$\ln[\chi a^4(\beta)\,/\,\chi a^4({reference:.6g})]$")

    beta, value, error = _columns(results["curve"], "ln_ratio")
    axes.fill_between(beta, value - error, value + error, color=_COLOURS[0], alpha=0.25, lw=0)
    axes.plot(beta, value, color=_COLOURS[0])
    _draw_points(axes, *_columns(results["ratios"], "ln_ratio"))
    marks = [row for row in results["curve"][::8] if row["T_over_Tc"] is not None]
    if marks:
        top = axes.secondary_xaxis("top")
        top.set_ticks([row["beta"] for row in marks], [f"{row['T_over_Tc']:.2f}" for row in marks])
        top.set_xlabel("$T/T_c$")
    if not results["reliable"]:
        axes.set_title("Unreliable: see the warnings in results.json", color=_COLOURS[1])
    return figure
