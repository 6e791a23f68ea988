"""The box in which an anchor runs.

The charge method's cost grows faster than the volume, while χa⁴ hardly depends on it. So an anchor
may run in a narrower box than its ratios, wherever the effect of that has been measured.
"""

from collections.abc import Sequence

from hpc_muca.methods.description import RunDescription
from hpc_muca.physics import box
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.theory import Theory

MOST_OF_BOX = 0.9  # the share of a target error beyond which the box leaves it out of reach
_SCALE_SLACK = 0.9  # another scale may make an anchor that has run seem colder by this factor
_BOX_SHARE = 0.5  # the share of the target error that the box takes by default
_LEAST_SAVING = 2  # a box that is smaller by less than this factor would not make up for its error


def why_box_effect_is_unknown(config: Config, *others: Sequence[int]) -> str:
    """Return why it is unknown how χ differs between this lattice and `others`, if it is."""
    if config.quarks:
        return "the effect of the box has been measured only without quarks"
    if any(min(space) < box.NARROWEST * nt for nt, *space in (config.extents, *others)):
        return f"the effect of the box is known only from Ns/Nt = {box.NARROWEST:g} upwards"
    return ""


def is_box_effect_known(run: RunDescription, beta: float) -> bool:
    """Return whether it is known how far χ at this coupling may lie from its infinite volume's."""
    is_hot = (run.theory.temperature(beta) or 0) >= _SCALE_SLACK * box.COLDEST
    return is_hot and not why_box_effect_is_unknown(run.config)


def anchor_lattice(config: Config) -> list[int]:
    """Return the lattice on which a new anchor of this configuration runs."""
    aspect = config.anchor.aspect if config.anchor else None
    return box.narrowed(config.extents, aspect) if aspect else config.extents


def _why_not(config: Config, theory: Theory, lattice: Sequence[int]) -> str:
    """Return why the anchor may not run on this other lattice, or nothing if it may."""
    assert config.anchor and config.anchor.beta
    if round(theory.temperature(config.anchor.beta) or 0, 6) < box.COLDEST:
        return f"the effect of the box is known only from {box.COLDEST:g} Tc upwards"
    return why_box_effect_is_unknown(config, lattice)


def usual_aspect(config: Config, theory: Theory, error: float) -> float | None:
    """Return the anchor's Ns/Nt that suits this error of ln χ, or None for the run's own box.

    It depends only on the lattice's shape, so the lattices of a study get the same.
    """
    asked = config.anchor
    if not (asked and asked.beta and config.lattice) or asked.error:
        return None
    aspect = box.aspect_for(config.extents, _BOX_SHARE * error)
    saving = 1 / (aspect**3 * box.inverse_volume(config.extents))
    is_allowed = not _why_not(config, theory, box.narrowed(config.extents, aspect))
    return aspect if is_allowed and saving >= _LEAST_SAVING else None


def check_aspect(config: Config, theory: Theory) -> None:
    """Raise `KeyProblem` if `anchor.aspect` gives an unknown error, or one beyond the target."""
    if (lattice := anchor_lattice(config)) == config.extents:
        return
    if reason := _why_not(config, theory, lattice):
        raise KeyProblem("anchor.aspect", f"gives the anchor another box, but {reason}. Remove it")
    error, target = box.box_error(lattice, config.extents), config.production.target_error
    if target and error > MOST_OF_BOX * target:
        raise KeyProblem(
            "anchor.aspect",
            f"gives so narrow a box that its error of {error:.2g} leaves no room for "
            f"production.target_error = {target:g}. Remove one of the two",
        )
