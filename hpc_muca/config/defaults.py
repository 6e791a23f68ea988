"""The defaults that depend on other keys, in one table. `docs/configuration.md` repeats it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

from hpc_muca.dynamics.flows import FLOW_SCHEMES
from hpc_muca.dynamics.tuning import FIRST_LENGTH
from hpc_muca.methods.cost import NARROW_RANGE
from hpc_muca.methods.method import Method
from hpc_muca.methods.registry import method_of
from hpc_muca.schema.config import Config, flatten

HMC_KEYS = (
    *("update.integrator", "update.trajectory_length", "update.steps", "update.gauge_steps"),
    "update.acceptance",
)
BUILDER_KEYS = ("weight.initial_change", "weight.reduction")
_UPDATE_KEYS = ("update.algorithm", "update.overrelaxation")
_CHARGE_LENGTHS = {"force": 1.5, "accept_reject": 0.4}  # of a trajectory
_UNCONSTRAINED_PATIENCE = 200.0
_HOT = 2.0  # T/Tc


class Draft:
    """A configuration that is being completed."""

    def __init__(self, config: Config, given: Collection[str], is_auto: bool) -> None:
        self.config, self._given, self.is_auto = config, given, is_auto

    @property
    def method(self) -> Method:
        return method_of(self.config)

    @property
    def is_hot(self) -> bool:
        """Whether D changes so slowly that a few couplings give its integral."""
        temperature = self.method.theory.temperature(self.config.range.min)
        return not self.config.lattice or (temperature or 0) >= _HOT

    @property
    def suits_slopes(self) -> bool:
        """They need no round trips, which across a narrow range cost little."""
        config = self.config
        given = set(self._given) - {"weight.patience"}  # which every method reads
        asks = [any(key.startswith(x) for key in given) for x in ("slope.", "weight.")]
        if any(asks) or not config.topology.constrained:
            return asks[0]
        is_wide = self.method.theory.widths(config.range.min, config.range.max) > NARROW_RANGE
        return is_wide and self.is_hot

    @property
    def suits_local(self) -> bool:
        theory = self.method.theory
        return "local" in theory.estimators and not theory.locality.obstacles

    def gives(self, *keys: str) -> bool:
        return any(key in self._given for key in keys)

    @property
    def is_local(self) -> bool:
        return self.config.estimator == "local"

    @property
    def steers(self) -> bool:
        """Whether the chains pass between the sectors under a potential."""
        return self.method.reads("charge.steering")


class Implied(NamedTuple):
    key: str
    value: Any  # or a function of the draft that gives it
    reason: str
    applies: Callable[[Draft], object]


def _smearing(draft: Draft) -> int:
    """The noise in Q′ grows as √V and falls as 1/steps². Much less of it stiffens the force."""
    fewest = 4 if draft.config.charge.steering == "sweeps" else 3
    return max(round(math.prod(draft.config.lattice or [1]) ** 0.25 / 3), fewest)


# A row applies only to a key that the user has left open, and the first to apply wins.
IMPLIED = (
    Implied("method", "slope", "the range is wide and hot", lambda d: d.is_auto and d.suits_slopes),
    Implied(
        "slope.points",
        3,
        "the slope hardly changes across a hot range",
        lambda d: d.is_auto and d.suits_slopes and d.suits_local,
    ),
    Implied(
        "weight.windows",
        "auto",
        "the method is auto",
        lambda d: (
            d.is_auto
            and d.method.reads("weight.windows")
            and d.config.topology.constrained
            and not d.gives("weight.builder", *BUILDER_KEYS)
        ),
    ),
    Implied("estimator", "plain", "the chains change sector", lambda d: not d.method.holds_sectors),
    Implied("estimator", "local", "it applies here", lambda d: d.is_auto and d.suits_local),
    Implied(
        "estimator", lambda d: d.method.theory.estimators[0], "that suits the model", lambda d: True
    ),
    Implied(
        "update.algorithm",
        "hmc",
        "the model has no heatbath",
        lambda d: "heatbath" not in d.method.theory.updates,
    ),
    Implied("update.integrator", "omf2", "that suits quarks", lambda d: d.config.quarks),
    Implied("update.algorithm", "hmc", "a key of HMC is given", lambda d: d.gives(*HMC_KEYS)),
    Implied(
        "update.algorithm",
        "hmc",
        "topology.check_every is given, and counts trajectories",
        lambda d: (
            d.method.counts_trajectories
            and d.config.topology.check_every
            and not (d.is_local or d.gives(*_UPDATE_KEYS))
        ),
    ),
    Implied(
        "charge.steering",
        "accept_reject",
        "the heatbath is asked for",
        lambda d: d.steers and d.gives(*_UPDATE_KEYS) and d.config.update.algorithm != "hmc",
    ),
    Implied(
        "charge.steering",
        "sweeps",
        "the model has a heatbath",
        lambda d: (
            d.steers
            and d.config.lattice
            and d.config.update.algorithm == "heatbath"
            and not d.config.topology.check_every
        ),
    ),
    Implied("charge.steering", "force", "that suits HMC", lambda d: d.steers),
    Implied(
        "update.algorithm",
        "hmc",
        "the charge is steered by a force",
        lambda d: d.steers and d.config.charge.steering == "force",
    ),
    Implied(
        "update.trajectory_length",
        FIRST_LENGTH,
        "update.steps is given",
        lambda d: d.config.update.steps,
    ),
    Implied(
        "update.trajectory_length",
        lambda d: _CHARGE_LENGTHS[d.config.charge.steering],
        "that suits charge.steering",
        lambda d: d.steers and d.config.charge.steering in _CHARGE_LENGTHS,
    ),
    Implied("charge.smearing", _smearing, "that suits the volume", lambda d: d.steers),
    Implied(
        "topology.flow_integrator",
        "euler",
        "the estimator is local",
        lambda d: d.is_local and not d.gives("topology.flow_step"),
    ),
    Implied(
        "topology.flow_step",
        lambda d: FLOW_SCHEMES[d.config.topology.flow_integrator].usual_step,
        "that suits topology.flow_integrator",
        lambda d: True,
    ),
    Implied(
        "topology.block_lengths",
        "fixed",
        "topology.check_every is given",
        lambda d: d.config.topology.check_every and not d.is_local,
    ),
    Implied(
        "weight.builder",
        "paper",
        "a key of that builder is given",
        lambda d: d.gives(*BUILDER_KEYS),
    ),
    # Without a constraint the range may hold the phase transition.
    Implied(
        "weight.builder",
        "paper",
        "W must adapt to a phase transition",
        lambda d: not d.config.topology.constrained and d.config.weight.windows == 1,
    ),
    Implied(
        "weight.patience",
        _UNCONSTRAINED_PATIENCE,
        "a phase transition slows the chain",
        lambda d: not d.config.topology.constrained,
    ),
    Implied(
        "anchor.beta",
        lambda d: d.config.range.min,
        "the range begins there",
        lambda d: d.config.anchor,
    ),
)


class AppliedDefault(NamedTuple):
    """A row that has changed a plain default."""

    key: str
    value: Any
    reason: str

    def __str__(self) -> str:
        return f"{self.key} is {self.value} by default, as {self.reason}"


def apply_defaults(config: Config, given: Collection[str], is_auto: bool) -> list[AppliedDefault]:
    """Change the configuration in place. A key that is given as `auto` is still open."""
    draft, choices = Draft(config, given, is_auto), []
    settled = flatten(config).keys() & set(given)
    for key, value, reason, applies in IMPLIED:
        if key not in settled and applies(draft):
            settled.add(key)
            *sections, name = key.split(".")
            section, value = (
                reduce(getattr, sections, config),
                value(draft) if callable(value) else value,
            )
            if getattr(section, name) != value:
                setattr(section, name, value)
                choices.append(AppliedDefault(key, value, reason))
    return choices
