"""Draw the sketches of the three methods for the manual. They show no data.

python validation/sketches.py docs/methods.png
"""

import sys
from pathlib import Path

import numpy as np

from hpc_muca.report.canvas import Canvas, Panel
from hpc_muca.report.plots.common import ACTION, COUPLING, EXTRA_ACTION, SMEARED_CHARGE
from hpc_muca.report.style import FIRST, ON_BAND, SECOND, TWO_COLUMNS, styled


def charge_method(axes: Panel) -> None:
    charge = np.linspace(0, 1.15, 300)
    natural = np.exp(-((charge / 0.1) ** 2)) + 1e-5 * np.exp(-(((charge - 0.9) / 0.1) ** 2))
    natural += 1e-8 * np.exp(-charge)
    axes.line(charge, np.log(natural), SECOND)
    axes.line(charge, np.log(np.minimum(0.05, 1e5 * natural + 0.05 * (charge < 0.9))), FIRST)
    axes.text(0.35, -2.1, "with the bias $V(Q′)$", color=FIRST.colour)
    axes.text(0.36, -9.5, "without it", color=SECOND.colour)
    axes.set(title="the charge method", xlabel=SMEARED_CHARGE, ylabel="ln(probability)")
    axes.set(xticks=[0, 1], yticks=[], ylim=(-21, 1.6))


def multicanonical_method(axes: Panel) -> None:
    action = np.linspace(0, 1, 300)
    for mean, name in (0.2, "hot"), (0.8, "cold"):
        axes.line(action, np.exp(-(((action - mean) / 0.04) ** 2)), SECOND)
        axes.text(mean, 1.04, rf"one $\beta$, {name}", color=SECOND.colour, ha="center")
    beyond = np.maximum(abs(action - 0.5) - 0.3, 0)
    axes.line(action, 0.3 * np.exp(-((beyond / 0.04) ** 2)), FIRST)
    axes.text(0.5, 0.35, "under $W(S)$", color=FIRST.colour, ha="center")
    axes.set(title="the multicanonical method", xlabel=ACTION, ylabel="probability")
    axes.set(xticks=[], yticks=[], ylim=(0, 1.2))


def slope_method(axes: Panel) -> None:
    beta = np.linspace(0, 1, 100)
    slope = 1 - 0.12 * beta + 0.04 * beta**2
    axes.band(beta, slope, 0 * slope, slope)
    axes.points(beta[[0, 50, 99]], slope[[0, 50, 99]], 0.05, ON_BAND)
    axes.text(0.5, 0.45, "the area is the\nfall of $\\ln(Z_1/Z_0)$", ha="center", va="center")
    axes.set(title="the slope method", xlabel=COUPLING, ylabel=EXTRA_ACTION)
    axes.set(xticks=[], yticks=[0], ylim=(0, 1.2))


@styled
def sketches() -> Canvas:
    figure = Canvas("Sketches of the three methods.", TWO_COLUMNS, 2.2)
    for number, sketch in enumerate((charge_method, multicanonical_method, slope_method), 1):
        sketch(figure.panel(1, 3, number))
    figure.lay_out()
    return figure


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(sketches().image("png"))
