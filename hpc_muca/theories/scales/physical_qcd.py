"""The built-in scale of QCD at the physical point, which `physics/physical_point.py` describes."""

from dataclasses import replace

from hpc_muca.physics import physical_point
from hpc_muca.schema.config import Config
from hpc_muca.theories.scales.scale import Scale


def physical_keys() -> dict[str, object]:
    """Return the keys that put a run on the line of constant physics."""
    return {
        "action": "symanzik",
        "quarks.flavours": list(physical_point.FLAVOURS),
        "quarks.line": physical_point.line(),
        "quarks.stout.steps": physical_point.STOUT_STEPS,
        "quarks.stout.rho": physical_point.STOUT_RHO,
    }


def is_physical(config: Config) -> bool:
    """Return whether a configuration has the action and the masses of the physical point."""
    return bool(config.quarks) and physical_keys().items() <= config.flat.items()


def physical_qcd_scale(config: Config) -> Scale | None:
    """Return the built-in scale, or None unless the theory is QCD at the physical point."""
    if not is_physical(config):
        return None
    scale = Scale.in_fm(
        config,
        physical_point.spacing,
        physical_point.LOWEST_BETA,
        physical_point.HIGHEST_BETA,
        physical_point.other_spacings(),
    )
    last = physical_point.MEASURED[-1][0]
    source = f"the line of constant physics of arXiv:1208.3475, extrapolated beyond β = {last:g}"
    return replace(scale, masses_follow_from=last, source=source)
