"""The box in which an anchor runs.

The charge method's cost grows faster than the volume, while χa⁴ hardly depends on it. So an anchor
may run in a narrower box than its ratios, wherever the effect of that has been measured.
"""

import math
from collections.abc import Sequence

from hpc_muca.physics import box
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.theory import Theory

_BOX_SHARE = 0.5  # the share of the target error that the narrower box may take
_LEAST_SAVING = 2  # a box that is smaller by less than this factor would not make up for its error


def why_box_matters(config: Config, theory: Theory, beta: float, *others: Sequence[int]) -> str:
    """Return why the box's effect on χ at this coupling is unknown, or nothing if it is known.

    It must be known on the configuration's own lattice, and on any `others`.
    """
    if config.quarks:
        return "the effect of the box has been measured only without quarks"
    if round(theory.temperature(beta) or 0, 6) < box.COLDEST:
        return f"the effect of the box is known only from {box.COLDEST:g} Tc upwards"
    if any(min(space) < box.NARROWEST * nt for nt, *space in (config.extents, *others)):
        return f"the effect of the box is known only from Ns/Nt = {box.NARROWEST:g} upwards"
    return ""


def usual_aspect(config: Config, theory: Theory, error: float) -> float | None:
    """Return the anchor's Ns/Nt that suits this error of ln χ, or None for the run's own box."""
    asked = config.anchor
    if not (asked and asked.beta and config.lattice) or asked.error:
        return None
    aspect = box.aspect_for(config.extents, _BOX_SHARE * error)
    saving = math.prod(config.extents) / math.prod(box.narrowed(config.extents, aspect))
    is_known = not why_box_matters(config, theory, asked.beta)
    return aspect if is_known and saving >= _LEAST_SAVING else None


def in_anchor_box(config: Config, theory: Theory) -> Config:
    """Return the configuration on its anchor's lattice, or raise `KeyProblem` if it may not be."""
    asked = config.anchor
    assert asked and asked.beta
    extents = box.narrowed(config.extents, asked.aspect) if asked.aspect else config.extents
    if extents == config.extents:
        return config
    if reason := why_box_matters(config, theory, asked.beta, extents):
        raise KeyProblem("anchor.aspect", f"gives the anchor another box, but {reason}. Remove it")
    # The starting fields and the grid of domains fit only the run's own lattice.
    return config.with_keys(
        {"lattice": extents, "start.q0": None, "start.q1": None, "parallel.grid": None}
    )
