"""The report's own sentences: the result in brief, and a paragraph on the method for a paper."""

from hpc_muca import __version__
from hpc_muca.analysis.results import Point
from hpc_muca.phrases import listed
from hpc_muca.report.caveats import is_chi, quantity_name
from hpc_muca.report.exhibits import lattice_name
from hpc_muca.study.absolute import AbsoluteResults, Exponent
from hpc_muca.study.conclusion import Conclusion, ContinuumConclusion
from hpc_muca.study.continuum import ContinuumResults
from hpc_muca.study.merging import MergedAnalysis

_SECTORS = "Z₀ and Z₁ are the partition functions of the topological sectors Q = 0 and |Q| = 1."
_METHODS = {
    "multicanonical": "Markov chains in a fixed sector covered the range of couplings under a "
    "multicanonical weight in the gauge action, and were reweighted to each coupling "
    "(arXiv:2103.01069).",
    "slope": "The change of ln(Z₁/Z₀) with the coupling was found by fixed-sector integration of "
    "the difference between the sectors' mean actions.",
    "charge": "Z₁/Z₀ itself was found by reweighting a chain that changed sector under a bias "
    "potential in the smeared topological charge.",
}
_ESTIMATORS = {
    "local": "The action that a caloron adds was measured as the excess in a region around it. The "
    "tail beyond that region was estimated and added, and its whole size is part of the error.",
    "improved": "The noise of the action was reduced by a Schwinger–Dyson control variate.",
}
_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plus_minus(value: float, error: float) -> str:
    """Return a value ± its error, to two decimals and with a true minus sign."""
    return f"{value:.2f} ± {error:.2f}".replace("-", "−")


def _scientific(value: float) -> str:
    """Return a positive number to two digits, with a power of ten as it is printed in a paper."""
    digits, power = f"{value:.1e}".split("e")
    return f"{digits} × 10{str(int(power)).translate(_POWERS)}" if int(power) else digits


def _place(point: Point) -> str:
    if point.t_over_tc:
        in_mev = f" ({point.t_mev:.0f} MeV)" if point.t_mev else ""
        return f"{point.t_over_tc:.3g} Tc{in_mev}"
    return f"β = {point.beta:.6g}"


def _exponent(exponent: Exponent | None, name: str) -> list[str]:
    if not exponent:
        return []
    of_scale = f" ± {exponent.scale_error:.2f} (scale)" if exponent.scale_error else ""
    value = plus_minus(exponent.value, exponent.error) + of_scale
    return [f"Across the range, {name} falls as T⁻ᵇ with b = {value}."]


def _absolute(results: AbsoluteResults, name: str) -> list[str]:
    row = results.absolute[0]
    sentence = f"At {_place(row)}, ln(Z₁/Z₀) = {plus_minus(row.ln_z1_over_z0, row.error)}"
    if row.physical and row.physical.chi_mev4 and not row.not_rare:
        sentence += f", and so χ = {_scientific(row.physical.chi_mev4)} MeV⁴"
    return [f"{sentence}.", _SECTORS, *_exponent(results.exponent, name)]


def _continuum(results: ContinuumResults, name: str) -> list[str]:
    row, reference = results.continuum[-1], results.reference_t_over_tc
    place, value = f"{row.t_over_tc:.3g} Tc", plus_minus(row.value, row.error)
    if reference:
        result = f"ln {name} changes by {value} from {reference:.3g} Tc to {place}"
    else:
        result = f"ln[{name}/Tc⁴] = {value} at {place}"
    sentences = [f"In the continuum limit, {result}.", *_exponent(results.exponent, name)]
    if results.not_measured:
        missing = " or the ".join(part.replace("_", " ") for part in results.not_measured)
        sentences.append(f"The errors do not include the effect of the {missing}.")
    return sentences


def result_in_brief(conclusion: Conclusion) -> str:
    """Return the main numbers in a few sentences. A run without sectors has none."""
    name = quantity_name(conclusion)
    if isinstance(conclusion, ContinuumConclusion):
        return " ".join(_continuum(conclusion.results, name))
    results = conclusion.results
    if conclusion.absolute:
        sentences = _absolute(conclusion.absolute, name)
    elif results.ratios:
        row = max(results.ratios, key=lambda row: abs(row.ln_ratio))
        sentences = [
            f"From {_place(results.reference)} to {_place(row)}, "
            f"ln({'χa⁴' if is_chi(conclusion) else 'Z₁/Z₀'}) changes by "
            f"{plus_minus(row.ln_ratio, row.error)}."
        ]
    else:
        return ""
    if conclusion.lattice:
        sentences.append(
            "The errors do not include the effects of the lattice spacing or of the finite volume."
        )
    return " ".join(sentences)


def _theory(part: MergedAnalysis, lattices: list[str]) -> list[str]:
    config, theory = part.description.config, part.description.theory
    action = "Wilson's" if config.action == "wilson" else "the tree-level Symanzik"
    sentences = [
        f"We simulated {theory.label} on {listed(lattices)} sites, using {action} gauge action and "
        f"hpc_muca {__version__}."
    ]
    if quarks := config.quarks:
        steps, rho = quarks.stout.steps, quarks.stout.rho
        smearing = f" with {steps} stout step{'s' * (steps > 1)} of ρ = {rho:g}" if steps else ""
        sentences.append(f"We used rooted staggered quarks{smearing}, sampled by RHMC.")
    if theory.observables.has_lifted_quarks:
        sentences.append(
            "The lowest modes of the light quarks were lifted during the sampling, and each field "
            "was reweighted to the true masses."
        )
    if theory.observables.target:
        sentences.append("Would-be zero modes were reweighted to exact ones (arXiv:1606.07494).")
    return sentences


def _sampling(part: MergedAnalysis) -> list[str]:
    """Return the sentences on one part's method and on its estimator. They may be empty."""
    method, estimator = part.description.config.method, part.analysis.results.estimator
    return [_METHODS.get(method, ""), _ESTIMATORS.get(estimator, "")]


def _anchors(conclusion: Conclusion) -> list[str]:
    """Return the sentences on anchors that have run in another box, or that the user has given."""
    measured = sum(len(part.analysis.absolute_values or ()) for part in conclusion.parts)
    anchors = conclusion.anchors
    sentences = []
    if any(anchor.box_error for anchor in anchors):
        sentences.append(
            "Where Z₁/Z₀ was measured in another box than its change with the coupling, we scaled "
            "it by the ratio of the volumes, and included an error for the finite-volume effect."
        )
    if len(anchors) > measured:
        sentences.append("We took a known value of Z₁/Z₀ from [name your source here].")
    return sentences


def method_paragraph(conclusion: Conclusion) -> str:
    """Return a paragraph on what these runs did. It is empty without a lattice or sectors."""
    parts = conclusion.parts
    configs = [part.description.config for part in parts]
    topology, scale = configs[0].topology, parts[0].description.theory.scale
    if not (configs[0].lattice and topology.constrained):
        return ""
    lattices = [lattice_name(config.extents) for config in configs]
    times = dict.fromkeys(f"{config.topology.flow_time:g}" for config in configs)
    sentences = [
        *_theory(parts[0], [*dict.fromkeys(lattices)]),
        "We measured the improved topological charge after the gradient flow to "
        f"t/a² = {listed([*times])}, and assigned a field to the sector |Q| = 1 if its magnitude "
        f"exceeded {topology.threshold:g}.",
        _SECTORS,
        "Since Z₁ ≪ Z₀, the topological susceptibility is χ = Z₁/(V Z₀), with V the four-volume."
        if is_chi(conclusion)
        else "",
        *dict.fromkeys(sentence for part in parts for sentence in _sampling(part)),
        *_anchors(conclusion),
        f"We set the temperature by {scale.source}." if scale else "",
        "Statistical errors come from a binned jackknife, with bins chosen from the measured "
        "autocorrelation times.",
    ]
    if isinstance(conclusion, ContinuumConclusion):
        sentences.append(
            "At each temperature, the logarithm of the result was extrapolated linearly in 1/Nt²."
        )
    return " ".join(filter(None, sentences))
