"""What a table or a figure must say of the warnings, as it may be read without results.json."""

from hpc_muca.statistics.notices import Code
from hpc_muca.study.conclusion import Conclusion

# The warnings that leave a result reliable, but change what it means. The sentences go into LaTeX
# captions too, so they must need no escaping.
_CAVEATS = {
    Code.NOT_RARE: "Other topological sectors contribute at the lowest temperatures.",
    Code.ONE_LATTICE: "One lattice only: the errors omit the effect of its spacing.",
    Code.NARROW_BOX: "The box is narrow enough to distort the result.",
    Code.VOLUMES_DIFFER: "The lattices differ in their physical volume.",
    Code.SHARED_RANDOM_NUMBERS: "Some runs share random numbers, so errors may be correlated.",
    Code.DAMAGED_SAMPLES: "Damaged samples were left out.",
    Code.UNFINISHED: "Some runs were not finished.",
}


def is_chi(conclusion: Conclusion) -> bool:
    """Return whether Z1/Z0 is small throughout, so that it may be called χV."""
    return all(warning.code != Code.NOT_RARE for warning in conclusion.warnings)


def quantity_name(conclusion: Conclusion) -> str:
    """Return what a sentence calls the measured quantity."""
    return "χ" if is_chi(conclusion) else "(Z₁/Z₀)/V"


def caveats(conclusion: Conclusion) -> list[str]:
    """Return the sentences for a caption."""
    codes = {warning.code for warning in conclusion.warnings}
    return [sentence for code, sentence in _CAVEATS.items() if code in codes]


def comment_facts(conclusion: Conclusion) -> list[str]:
    """Return the entries for a file's comment line: UNRELIABLE if so, and the warning codes."""
    facts = [] if conclusion.reliable else ["UNRELIABLE"]
    if codes := dict.fromkeys(warning.code.value for warning in conclusion.warnings):
        facts.append(f"warnings: {' '.join(codes)}")
    return facts
