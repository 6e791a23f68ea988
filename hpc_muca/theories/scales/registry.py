"""The scales that the program knows. `docs/extending.md` says how to add one."""

from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.scales.quenched_wilson import quenched_wilson_scale
from hpc_muca.theories.scales.scale import Scale
from hpc_muca.theories.scales.tabulated import tabulated_scale

# Each returns a scale if it applies to a configuration. The first that applies is taken.
SCALES = (tabulated_scale, quenched_wilson_scale)


def scale_of(config: Config) -> Scale | None:
    """Return the scale of a configuration's theory, or None if it has none."""
    if not config.lattice:
        return None
    return next(filter(None, (find(config) for find in SCALES)), None)


def coupling_at(scale: Scale | None, t_over_tc: float, key: str) -> float:
    """Return the β of a temperature that the user has given as `key`, or say why there is none."""
    if not scale:
        raise KeyProblem(
            key,
            "needs your own scale, as none is built in for this theory. Give scale.beta, "
            "scale.r0_over_a and scale.r0_tc, or give the couplings as beta",
        )
    if beta := scale.coupling(t_over_tc):
        return beta
    raise KeyProblem(
        key,
        f"{t_over_tc} Tc needs a β outside {scale.lowest_beta:g} to {scale.highest_beta:g}, where "
        "the scale is unknown. Give it in units of Tc, or change Nt",
    )
