"""The defaults that depend on other keys, in one table. `docs/configuration.md` repeats it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

from hpc_muca.methods.cost import NARROW_RANGE
from hpc_muca.methods.method import Method
from hpc_muca.methods.registry import method_of
from hpc_muca.physics.flows import FLOW_SCHEMES
from hpc_muca.schema.config import Config, flatten, is_among

HMC_KEYS = (
    *("update.integrator", "update.trajectory_length", "update.steps", "update.gauge_steps"),
    "update.acceptance",
)
BUILDER_KEYS = ("weight.initial_change", "weight.reduction")
_WEIGHT_KEYS = ("weight.builder", "weight.knots", "weight.windows", "weight.reuse", *BUILDER_KEYS)
# The charge method reads none of these. It builds its V with the other keys of `weight`.
_RATIO_KEYS = ("slope.", "local.", "weight.builder", "weight.initial_change", "weight.windows")
_FORCE_LENGTH = 1.5  # of a trajectory in the charge method
_UNCONSTRAINED_PATIENCE = 200.0
_HOT = 2.0  # T/Tc


class Draft:
    """A configuration that is being completed, with the keys that the user has given."""

    def __init__(self, config: Config, given: Collection[str]) -> None:
        self.config, self._given = config, given

    def gives(self, *names: str) -> bool:
        """Whether one of these keys is given, or a key in one of these sections."""
        return any(is_among(key, names) for key in self._given)

    @property
    def method(self) -> Method:
        return method_of(self.config)

    @property
    def asks_for_charge_method(self) -> bool:
        """Whether a `charge` key is given, and nothing else that needs a ratio method.

        Beside an anchor, the `charge` keys belong to the anchor's run.
        """
        config = self.config
        if not self.gives("charge.") or config.anchor or not config.topology.constrained:
            return False
        if self.gives("estimator") and config.estimator != "plain":
            return False
        return not self.gives(*_RATIO_KEYS)

    @property
    def asks_for_slope_method(self) -> bool:
        """Whether a `slope` key is given, and nothing that the slope method would refuse."""
        is_possible = self.config.topology.constrained and not self.config.weight.reuse
        return self.gives("slope.") and is_possible

    @property
    def is_hot(self) -> bool:
        """Whether D changes so slowly that a few couplings give its integral."""
        temperature = self.method.theory.temperature(self.config.range.min)
        return not self.config.lattice or round(temperature or 0, 6) >= _HOT

    @property
    def is_wide(self) -> bool:
        """Whether a round trip across the whole range would be slow."""
        span = self.config.range
        return self.method.theory.widths(span.min, span.max) > NARROW_RANGE

    @property
    def suits_slopes(self) -> bool:
        """Whether the slope method is the cheaper one, and no key asks for a weight W."""
        if self.gives(*_WEIGHT_KEYS) or not self.config.topology.constrained:
            return False
        return self.is_wide and self.is_hot

    @property
    def suits_local(self) -> bool:
        theory = self.method.theory
        return "local" in theory.estimators and not theory.locality.obstacles

    @property
    def suits_windows(self) -> bool:
        """Whether the run can have windows, and loses nothing by them.

        Where quark masses move, seeds in windows can be merged only if they share one W. A narrow
        range would get a single window, and so pay that price for nothing.
        """
        config, method = self.config, self.method
        if not method.reads("weight.windows") or not config.topology.constrained:
            return False
        masses_move = any(term.flavour.moves for term in method.theory.mass_terms)
        return config.weight.builder != "paper" and (self.is_wide or not masses_move)

    @property
    def steers(self) -> bool:
        """Whether the chains pass between the sectors under a potential."""
        return self.method.reads("charge.steering")

    @property
    def steers_by_force(self) -> bool:
        return self.steers and self.config.charge.steering == "force"

    @property
    def suits_sweeps(self) -> bool:
        """The Gaussian model's heatbath rarely stays in its tail, so it must be asked for."""
        has_heatbath = self.config.update.algorithm == "heatbath"
        return has_heatbath and (bool(self.config.lattice) or self.gives("update.algorithm"))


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
    Implied("method", "charge", "a charge key is given", lambda d: d.asks_for_charge_method),
    Implied("method", "slope", "a slope key is given", lambda d: d.asks_for_slope_method),
    Implied("method", "slope", "the range is wide and hot", lambda d: d.suits_slopes),
    Implied(
        "slope.points",
        3,
        "the slope hardly changes across a hot range",
        lambda d: d.method.reads("slope.points") and d.suits_local,
    ),
    Implied("weight.windows", "auto", "windows shorten round trips", lambda d: d.suits_windows),
    Implied("estimator", "plain", "the chains change sector", lambda d: not d.method.holds_sectors),
    Implied("estimator", "local", "it applies here", lambda d: d.suits_local),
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
        "charge.steering",
        "sweeps",
        "the update is the heatbath",
        lambda d: d.steers and d.suits_sweeps,
    ),
    Implied("charge.steering", "force", "that suits HMC", lambda d: d.steers),
    Implied(
        "update.algorithm", "hmc", "the charge is steered by a force", lambda d: d.steers_by_force
    ),
    Implied(
        "update.trajectory_length",
        _FORCE_LENGTH,
        "the charge is steered by a force",
        lambda d: d.steers_by_force,
    ),
    Implied("charge.smearing", _smearing, "that suits the volume", lambda d: d.steers),
    Implied(
        "topology.flow_step",
        lambda d: FLOW_SCHEMES[d.config.topology.flow_integrator].usual_step,
        "that suits topology.flow_integrator",
        lambda d: True,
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


def apply_defaults(
    config: Config, given: Collection[str], kept: Collection[str] = ()
) -> list[AppliedDefault]:
    """Change the configuration in place. A key that is given as `auto` is still open.

    The keys in `kept` have their values from a stored run. They stay, but imply nothing.
    """
    draft, choices = Draft(config, given), []
    settled = (flatten(config).keys() & set(given)) | set(kept)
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
