"""The figures of the results: χ against the temperature, and its continuum limit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import FormatStrFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from hpc_muca.analysis.results import RatioRow
from hpc_muca.report import paper, published_qcd
from hpc_muca.report.canvas import Canvas, Panel
from hpc_muca.report.caveats import is_chi, quantity_name
from hpc_muca.report.exhibits import lattice_name
from hpc_muca.report.plots.common import COUPLING, columns, one_panel
from hpc_muca.report.prose import plus_minus
from hpc_muca.report.style import FIRST, GUIDE, ON_BAND, SECOND, Look, series, styled
from hpc_muca.study.absolute import AbsoluteResults, AbsoluteRow
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion
from hpc_muca.study.continuum import ContinuumExponent, ContinuumResults, ContinuumRow
from hpc_muca.study.joining import LatticeConclusion

_NEAR = 1.3  # published values are shown up to this factor in T beyond the computed range
_TEMPERATURE = "temperature $T/T_c$"
_SPACING = "squared lattice spacing $(aT)^2 = 1/N_t^2$"
_LIMIT_AT_ZERO = (
    "The point at zero is the continuum limit with its total error, and the others are the "
    "lattices, which should lie on the fitted line within their statistical errors."
)


def _symbol(conclusion: Conclusion) -> str:
    """Return what was measured, which may be called χ only where Z1/Z0 is small."""
    return r"\chi" if is_chi(conclusion) else r"(Z_1/Z_0)\,/\,V"


def _normalised(conclusion: Conclusion, reference: float | None) -> str:
    """Return the measured quantity over its value at a reference T/Tc, or else in units of Tc."""
    if not reference:
        return r"\chi\,/\,T_c^4" if is_chi(conclusion) else r"(Z_1/Z_0)\,/\,(V\,T_c^4)"
    name = r"\chi" if is_chi(conclusion) else r"\{Z_1/(VZ_0)\}"
    return rf"{name}(T)\,/\,{name}({reference:.3g}\,T_c)"


def _where(conclusion: Conclusion) -> str:
    """Return the lattice of these results, or their limit, as it follows a name in a legend."""
    if isinstance(conclusion, ContinuumConclusion):
        return ", continuum limit"
    return f", {lattice_name(conclusion.lattice)}" if conclusion.lattice else ""


def _round_temperatures(low: float, high: float, share: float = 1) -> Locator:
    """Return ticks whose labels have room on a logarithmic axis, or on this share of its length."""
    span = np.log10(high / low) / share  # the decades that the whole axis would hold
    if high > 3.5 * low:  # evenly spaced numbers would crowd at the upper end
        return LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7) if span < 1.1 else (1, 2, 5))
    return MaxNLocator(max(round(7 * share), 1), steps=[1, 2, 5, 10])


def _temperatures_along_top(axes: Panel, curve: Sequence[RatioRow]) -> None:
    """Mark round values of T/Tc above an axis of β, where the scale is known."""
    beta, t = columns([row for row in curve if row.t_over_tc], "beta", "t_over_tc")
    if len(t) < 2:
        return
    share = (beta[-1] - beta[0]) / (curve[-1].beta - curve[0].beta)
    ticks = np.asarray(_round_temperatures(t[0], t[-1], share).tick_values(t[0], t[-1]))
    ticks = ticks[(ticks > t[0] * (1 - 1e-5)) & (ticks < t[-1] * (1 + 1e-5))]
    top = axes.secondary_xaxis("top")
    top.set_ticks(np.interp(np.log(ticks), np.log(t), beta), [f"{tick:g}" for tick in ticks])
    top.set_xlabel(_TEMPERATURE)


@styled
def ratio(conclusion: LatticeConclusion) -> Canvas:
    """Draw ln_ratio against β, with T/Tc along the top where the scale is known."""
    results = conclusion.results
    reference = results.reference.beta
    name, symbol = ("χa⁴", r"\chi a^4") if is_chi(conclusion) else ("Z₁/Z₀", "(Z_1/Z_0)")
    caption = (
        f"The change in ln {name} from the reference coupling, with one standard deviation; the "
        "points are the rows of the table, and their errors are strongly correlated. Above the "
        "transition it should fall smoothly, with an error that grows away from the reference."
    )
    label = rf"$\ln[{symbol}(\beta)\,/\,{symbol}({reference:.6g})]$"
    figure, axes = one_panel(caption, COUPLING, label, height=2.8)
    table = paper.comparison(conclusion.lattice, conclusion.analysis.curve)
    theirs = [row for row in table if row.ln_ratio is not None]  # those within the range
    beta, value, error = columns(results.curve, "beta", "ln_ratio", "error")
    own = f"this work{_where(conclusion)}"
    axes.band(beta, value, value - error, value + error, FIRST, own, name="")
    beta, value, error = columns(results.ratios, "beta", "ln_ratio", "error")
    axes.points(beta, value, error, ON_BAND, own, name="")
    if theirs and reference == paper.REFERENCE:
        beta, value, error = columns(theirs, "beta", "paper_ln_ratio", "paper_error")
        axes.points(beta, value, error, SECOND, f"Jahn et al., {paper.SOURCE}", paper.SOURCE)
    _temperatures_along_top(axes, results.curve)
    return figure


def _bars(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the error bars below and above some values, from the errors of their logarithms."""
    return np.array([-values * np.expm1(-errors), values * np.expm1(errors)])


def _log_log(axes: Panel) -> None:
    """Make both axes logarithmic, with plain numbers for the temperatures."""
    axes.set(xscale="log", yscale="log")
    ticks = _round_temperatures(*axes.get_xlim())
    axes.xaxis.set(
        major_locator=ticks, major_formatter=FormatStrFormatter("%g"), minor_locator=NullLocator()
    )


@styled
def susceptibility(
    conclusion: Conclusion, results: AbsoluteResults | ContinuumResults, has_band: bool
) -> Canvas:
    """Draw χ/Tc⁴, or its ratio to that at T₀, against T/Tc on logarithmic axes.

    `has_band` says that there is a continuous curve to draw behind the points.
    """
    rows: Sequence[AbsoluteRow | ContinuumRow]
    if isinstance(results, AbsoluteResults):
        rows, ratios, reference = results.absolute, None, None
        name = "chi.chi_over_tc4"
    else:
        rows, ratios, reference = results.continuum, results.curve, results.reference_t_over_tc
        name = "chi_ratio" if ratios else "chi_over_tc4"
    what = "The topological susceptibility χ" if is_chi(conclusion) else "Z₁/Z₀ over the volume V"
    caption = (
        f"{what} against the temperature, with one standard deviation. Well above the transition "
        "it should fall as a power of T, which is a straight line on these logarithmic axes."
    )
    label = f"${_normalised(conclusion, reference)}$"
    figure, axes = one_panel(caption, _TEMPERATURE, label, height=2.8)
    if has_band:
        curve = [row for row in ratios or results.absolute_curve or () if row.t_over_tc]
        t, chi, error = columns(curve, "t_over_tc", name, "error")
        axes.band(t, chi, chi * np.exp(-error), chi * np.exp(error))
    t, chi, error = columns([row for row in rows if row.t_over_tc], "t_over_tc", name, "error")
    axes.points(t, chi, _bars(chi, error), ON_BAND)
    _log_log(axes)
    title = results.axion.theory + _where(conclusion)
    if b := results.exponent:
        title += (
            f"\n${_symbol(conclusion)} \\propto T^{{-b}}$, $b$ = {plus_minus(b.value, b.error)}"
        )
        title += f" ± {b.scale_error:.2f} (scale)" if b.scale_error else ""
    axes.set_title(title)
    return figure


@styled
def beside_published(conclusion: Conclusion, results: AbsoluteResults | ContinuumResults) -> Canvas:
    """Draw χ of QCD against T in MeV, with the published values that lie near its range."""
    if conclusion.lattice:
        caption = (
            "χ on one lattice, beside the published result. The two should agree up to the effect "
            "of the lattice spacing."
        )
    else:
        caption = "χ in the continuum limit, which should agree with the published result."
    figure, axes = one_panel(
        f"{caption} {published_qcd.CAVEAT}",
        "temperature $T$ [MeV]",
        r"susceptibility $\chi$ [MeV$^4$]",
    )
    curve = [row for row in results.absolute_curve or () if row.physical]
    t, chi, error = columns(curve, "t_mev", "physical.chi_mev4", "error")
    own = f"this work{_where(conclusion)}"
    if len(t) > 1:
        axes.band(t, chi, chi * np.exp(-error), chi * np.exp(error), FIRST, own)
    else:
        axes.points(t, chi, _bars(chi, error), FIRST, own)
    if isinstance(results, AbsoluteResults) and all(row.scale_error for row in results.absolute):
        whole = np.hypot(error, *columns(curve, "scale_error"))
        for sign in -1, 1:
            axes.line(t, chi * np.exp(sign * whole), GUIDE, "error including that of the scale")
    published = published_qcd.published_curve()
    their_t, their_chi = np.exp([published.points, published.values])
    near = (their_t > t[0] / _NEAR) & (their_t < t[-1] * _NEAR)
    bars = _bars(their_chi, published.errors)[:, near]
    label = f"{published_qcd.SOURCE} (second-hand)"
    axes.points(their_t[near], their_chi[near], bars, SECOND, label)
    _log_log(axes)
    return figure


def _extrapolation(
    axes: Panel,
    results: ContinuumResults,
    limit: ContinuumRow | ContinuumExponent,
    look: Look = FIRST,
    label: str = "",
) -> None:
    """Draw one number on each lattice against 1/Nt², with the fitted line and the limit at 0."""
    x = np.array([0, *(nt**-2 for nt, *_ in results.lattices)])
    values, errors = np.transpose([[limit.value, limit.error], *limit.lattices])
    ends = np.array([0, x.max()])
    axes.line(ends, limit.value + limit.slope * ends, look, label)
    axes.points(x, values, errors, look, label)


def _lattices_along_top(axes: Panel, results: ContinuumResults) -> None:
    """Mark each lattice's Nt above an axis of 1/Nt²."""
    extents = sorted({nt for nt, *_ in results.lattices})
    top = axes.secondary_xaxis("top")
    top.set_ticks([0, *(nt**-2 for nt in extents)], ["∞", *map(str, extents)])
    top.set_xlabel("time extent $N_t$")


@styled
def continuum(conclusion: ContinuumConclusion) -> Canvas:
    """Draw the extrapolation in 1/Nt² at each temperature."""
    results, name = conclusion.results, quantity_name(conclusion)
    caption = f"The extrapolation of {name} to zero spacing at each temperature. {_LIMIT_AT_ZERO}"
    label = rf"$\ln[{_normalised(conclusion, results.reference_t_over_tc)}]$"
    figure, axes = one_panel(caption, _SPACING, label, height=3)
    for number, row in enumerate(results.continuum):
        _extrapolation(axes, results, row, series(number), f"{row.t_over_tc:.3g} $T_c$")
    _lattices_along_top(axes, results)
    return figure


@styled
def exponent(conclusion: ContinuumConclusion, limit: ContinuumExponent) -> Canvas:
    """Draw the extrapolation of the exponent b in 1/Nt²."""
    name = quantity_name(conclusion)
    caption = f"The extrapolation of the exponent b in {name} ∝ T⁻ᵇ. {_LIMIT_AT_ZERO}"
    label = rf"exponent $b$ in ${_symbol(conclusion)} \propto T^{{-b}}$"
    figure, axes = one_panel(caption, _SPACING, label)
    _extrapolation(axes, conclusion.results, limit)
    _lattices_along_top(axes, conclusion.results)
    return figure
