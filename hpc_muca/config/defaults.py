"""The defaults that depend on other keys, in one table. `docs/configuration.md` repeats it."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hpc_muca.config.anchor_box import usual_aspect
from hpc_muca.estimators.local import LocalEstimator
from hpc_muca.estimators.registry import best_estimator
from hpc_muca.methods.charge.bias import FEWEST_CORRECTED
from hpc_muca.methods.charge.method import CHARGE
from hpc_muca.methods.cost import NARROW_RANGE
from hpc_muca.methods.forecast import ANCHORED_ERROR
from hpc_muca.methods.multicanonical.method import MULTICANONICAL
from hpc_muca.methods.registry import METHODS
from hpc_muca.methods.slope.method import SLOPE
from hpc_muca.physics.flows import FLOW_SCHEMES
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact
from hpc_muca.theories.qcd.theory import sea_of, usual_lifted_mass
from hpc_muca.theories.registry import theory_of
from hpc_muca.theories.theory import Theory

_BIASED_TRAJECTORY_LENGTH = 1.5  # the length of a trajectory under the force of a bias potential
# The length per unit of Nt of a trajectory along which the local estimator averages. The caloron's
# size and the flowed action change on that scale.
_LOCAL_TRAJECTORY_LENGTH = 1 / 3
_UNCONSTRAINED_PATIENCE = 200.0  # ten times the usual value, as a phase transition slows the chain
# The T/Tc from which d ln(Z1/Z0)/dβ changes so slowly that a few couplings give its integral.
HOT = 2.0


def asks_for_charge_method(config: Config, given: Collection[str]) -> bool:
    """Return whether a `charge` key is given, and no other key that needs another method.

    If there is an anchor, the `charge` keys belong to its run, and so ask for nothing here.
    """
    if config.anchor or not config.topology.constrained:
        return False
    if "estimator" in given and config.estimator != "plain":
        return False
    return any(key.startswith("charge.") for key in given) and all(map(CHARGE.reads, given))


def is_hot(config: Config, theory: Theory) -> bool:
    """Return whether the whole range is known to lie well above the transition."""
    return not config.lattice or round(theory.temperature(config.range.min) or 0, 6) >= HOT


@dataclass(frozen=True)
class Draft:
    """A configuration that is being completed, with the keys that the user has given."""

    config: Config
    given: Collection[str]

    @cached_property
    def theory(self) -> Theory:
        """The theory that the keys describe so far."""
        return theory_of(self.config)

    def reads(self, key: str) -> bool:
        """Return whether the method that has been chosen so far reads this key."""
        return METHODS[self.config.method].reads(key)

    def asks_for_slope_method(self) -> bool:
        """Return whether a `slope` key is given, and nothing that the slope method would refuse."""
        is_possible = self.config.topology.constrained and not self.config.weight.reuse
        return is_possible and any(key.startswith("slope.") for key in self.given)

    def is_wide(self) -> bool:
        """Return whether a round trip across the whole range would be slow."""
        return self.theory.costs.widths(self.config.range.min, self.config.range.max) > NARROW_RANGE

    def suits_slopes(self) -> bool:
        """Return whether the slope method is the cheaper one, and no key asks for a weight W."""
        asks_for_w = any(MULTICANONICAL.reads(key) and not SLOPE.reads(key) for key in self.given)
        suits_range = self.is_wide() and is_hot(self.config, self.theory)
        return self.config.topology.constrained and not asks_for_w and suits_range

    def best_estimator(self) -> str:
        """Return the name of the least noisy estimator that applies."""
        return best_estimator(self.config, self.theory).name

    def suits_windows(self) -> bool:
        """Return whether the run can have windows, and loses nothing by them.

        Where quark masses move, seeds in windows can be merged only if they share one W. A narrow
        range would get a single window, and so pay that price for nothing.
        """
        config = self.config
        if not self.reads("weight.windows") or not config.topology.constrained:
            return False
        is_worth_it = self.is_wide() or not self.theory.observables.masses_move
        return config.weight.builder != "paper" and is_worth_it

    def suits_lift(self) -> bool:
        """Return whether any quark would be lifted, in a run with sectors that is not too cold."""
        config = self.config
        if not (config.quarks and config.topology.constrained):
            return False
        lifted = config.with_keys({"quarks.lifted_mass": usual_lifted_mass(config)})
        temperature = self.theory.temperature(config.range.min) or math.inf
        return sea_of(lifted).is_lifted and round(temperature, 6) >= HOT

    def averages_along_trajectories(self) -> bool:
        """Return whether the local estimator runs in a theory that has only HMC."""
        is_local = self.config.estimator == LocalEstimator.name == self.best_estimator()
        return is_local and not self.theory.has_schwinger_dyson

    def has_bias(self) -> bool:
        """Return whether the chains pass between the sectors under a bias potential."""
        return self.reads("charge.steering")

    def has_bias_force(self) -> bool:
        """Return whether the bias potential acts as a force in HMC."""
        return self.has_bias() and self.config.charge.steering == "force"

    def suits_biased_sweeps(self) -> bool:
        """Return whether the bias potential should act through sweeps of the heatbath.

        The Gaussian model's heatbath rarely stays beyond the bound on x₁, so there the user must
        ask for it.
        """
        is_wanted = bool(self.config.lattice) or "update.algorithm" in self.given
        return self.has_bias() and self.config.update.algorithm == "heatbath" and is_wanted

    def anchor_aspect(self) -> float | None:
        """Return the Ns/Nt of an anchor that should run in a narrower box than the ratios."""
        error = self.config.production.target_error or ANCHORED_ERROR
        return usual_aspect(self.config, self.theory, error)

    def smearing(self) -> int:
        """Return the number of stout steps before Q′ is measured.

        Sweeps take the fewest steps with which Q′ gets its O(a²) correction, in any volume. Each
        further step weakens a small dislocation more than it weakens the noise.

        The force needs a Q′ without that correction, whose noise grows as the square root of the
        volume, and falls as 1/steps². Smearing away much more of the noise would make the force
        stiff. With quarks the fields are rougher, and more steps cost little beside a trajectory.
        """
        if self.config.charge.steering == "sweeps":
            return FEWEST_CORRECTED
        extent = math.pow(math.prod(self.config.lattice or [1]), 0.25)
        return max(round(extent / (2 if self.config.quarks else 3)), 3)


class Implied(NamedTuple):
    """One row of the table of defaults."""

    key: str
    value: Any  # the default, or a function that computes it from the draft
    reason: str  # the words that follow "as" in the log
    applies: Callable[[Draft], object] = lambda draft: True  # the condition for this row


# A row applies only to a key that the user has left open, and the first to apply wins.
IMPLIED = (
    Implied(
        "quarks.lifted_mass",
        lambda d: usual_lifted_mass(d.config),
        "the determinant of light quarks would suppress the calorons that matter; the samples "
        "are reweighted to the true masses",
        Draft.suits_lift,
    ),
    Implied(
        "solver.sources",
        1,
        "the reweighting to the true quark masses needs few noise vectors",
        lambda d: d.theory.observables.has_lifted_quarks,
    ),
    Implied(
        "method",
        "charge",
        "a charge key is given",
        lambda d: asks_for_charge_method(d.config, d.given),
    ),
    Implied("method", "slope", "a slope key is given", Draft.asks_for_slope_method),
    Implied(
        "method", "slope", "the range is wide, and well above the transition", Draft.suits_slopes
    ),
    Implied(
        "slope.points",
        3,
        "d ln(Z₁/Z₀)/dβ changes slowly well above the transition",
        lambda d: d.reads("slope.points") and d.best_estimator() == LocalEstimator.name,
    ),
    Implied(
        "weight.windows",
        "auto",
        "cutting a wide range of S into windows shortens the round trips",
        Draft.suits_windows,
    ),
    Implied(
        "estimator",
        "plain",
        "the chains are free to change their topological sector",
        lambda d: d.has_bias() or not d.config.topology.constrained,
    ),
    Implied(
        "estimator", Draft.best_estimator, "it is the least noisy one that applies to this run"
    ),
    Implied(
        "update.algorithm",
        "hmc",
        "the model has no heatbath",
        lambda d: "heatbath" not in d.theory.updates,
    ),
    Implied(
        "update.integrator",
        "omf2",
        "the second-order Omelyan integrator suits the force of quarks",
        lambda d: d.config.quarks,
    ),
    Implied(
        "update.algorithm",
        "hmc",
        "a key of HMC is given",
        lambda d: any(Config.has_fact(key, Fact.NEEDS_HMC) for key in d.given),
    ),
    Implied("charge.steering", "sweeps", "the update is the heatbath", Draft.suits_biased_sweeps),
    Implied(
        "charge.steering", "force", "HMC can take the bias potential as a force", Draft.has_bias
    ),
    Implied(
        "update.algorithm", "hmc", "the bias potential acts as a force in HMC", Draft.has_bias_force
    ),
    Implied(
        "update.trajectory_length",
        _BIASED_TRAJECTORY_LENGTH,
        "the bias potential acts as a force in HMC",
        Draft.has_bias_force,
    ),
    Implied(
        "update.trajectory_length",
        lambda d: round(_LOCAL_TRAJECTORY_LENGTH * d.config.extents[0], 2),
        "the local estimator averages along trajectories",
        Draft.averages_along_trajectories,
    ),
    Implied(
        "topology.check_every",
        [1, 1],
        "the local estimator's trajectories are long",
        lambda d: d.averages_along_trajectories() and "update.trajectory_length" not in d.given,
    ),
    Implied(
        "charge.smearing",
        Draft.smearing,
        "so many stout steps show small calorons best against the noise of the smeared charge",
        Draft.has_bias,
    ),
    Implied(
        "topology.flow_step",
        lambda d: FLOW_SCHEMES[d.config.topology.flow_integrator].usual_step,
        "that suits topology.flow_integrator",
    ),
    # Without a constraint the range may hold the phase transition.
    Implied(
        "weight.builder",
        "paper",
        "the weight W(S) must adapt to a phase transition",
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
        lambda d: d.config.anchor and not d.config.anchor.beta,
    ),
    Implied(
        "anchor.aspect",
        Draft.anchor_aspect,
        "χ hardly depends on the box, and the charge method is far cheaper in a narrow one; the "
        "errors include the difference",
        Draft.anchor_aspect,
    ),
)


class AppliedDefault(NamedTuple):
    """A row of the table that has given a key another value than its default in the schema."""

    key: str
    value: Any
    reason: str

    def __str__(self) -> str:
        return f"{self.key} is {self.value} by default, as {self.reason}"


def with_defaults(
    config: Config, given: Collection[str], kept: Collection[str] = ()
) -> tuple[Config, list[AppliedDefault]]:
    """Return the configuration with the table's defaults, and the rows that have changed it.

    The table applies to every key that the user has left out or given as `auto`. The keys in `kept`
    have their values from a stored run. They keep them, but do not count as given by the user.
    """
    draft = Draft(config, given)
    plain = config.flat  # a key that is given as `auto` has no value here
    applied = []
    settled = (plain.keys() & set(given)) | set(kept)
    for key, choice, reason, applies in IMPLIED:
        if key not in settled and applies(draft):
            settled.add(key)
            if (value := choice(draft) if callable(choice) else choice) != plain.get(key):
                draft = Draft(draft.config.with_keys({key: value}), given)
                applied.append(AppliedDefault(key, value, reason))
    return draft.config, applied
