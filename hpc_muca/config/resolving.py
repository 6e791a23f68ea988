"""Completing the keys that a user has given, and describing the run that they ask for."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpc_muca.config.anchor_box import anchor_lattice, check_aspect
from hpc_muca.config.defaults import AppliedDefault, asks_for_charge_method, with_defaults
from hpc_muca.config.method_choice import far_cheaper_method
from hpc_muca.config.physical_quarks import with_physical_keys
from hpc_muca.config.temperatures import in_units_of_tc, is_temperature, with_couplings
from hpc_muca.estimators.registry import valid_estimators
from hpc_muca.methods.charge.method import CHARGE
from hpc_muca.methods.description import RunDescription
from hpc_muca.methods.registry import METHODS
from hpc_muca.physics.flows import FLOW_SCHEMES
from hpc_muca.sampling.sector import Sample
from hpc_muca.schema import values
from hpc_muca.schema.config import Config, nest
from hpc_muca.schema.facts import Fact
from hpc_muca.schema.sections import KeyProblem, function_name
from hpc_muca.theories.registry import MODELS, theory_of

# The names of columns that the analysis looks for or adds, which a user's function may not have.
_RESERVED_COLUMNS = (
    *("beta", "visit", "window", "sector", "sample", "count", "observable", "adler32"),
    *("action_difference", "holding_time", "caloron_size", "later_charge", "laplacian", "gradient"),
    *("file", "updates", "format_version"),
)
# The keys that the multicanonical and the slope method share when their costs are compared.
_COMPARED_ALIKE = (
    "beta.",
    "estimator",
    "update.",
    "solver.",
    "topology.",
    "thermalisation.",
    "local.",
)


def _validated(keys: Mapping[str, Any]) -> Config:
    """Return the configuration with these dotted keys, and with those that its model adds."""
    config = Config.model_validate(nest(keys))
    return MODELS[config.model].with_own_keys(config)


def _with_usual_method(
    given: Mapping[str, Any], kept: Mapping[str, Any]
) -> tuple[Config, list[AppliedDefault]]:
    """Complete the keys by the table of defaults alone."""
    if not any(key.startswith("quarks.") for key in given):
        kept = {key: value for key, value in kept.items() if not key.startswith("quarks.")}
    # A temperature in MeV can be read only once the other keys have set the scale.
    others = {key: value for key, value in {**given, **kept}.items() if not is_temperature(key)}
    temperatures = in_units_of_tc(
        given, _validated(others | dict.fromkeys(given.keys() - others, 1))
    )
    config = _validated(others | temperatures)
    # The choice between the multicanonical and the slope method needs the range. The range in turn
    # needs to know whether the method is that of the charge, so this is decided first.
    if "method" in given or "method" in kept:
        runs_at_rows = METHODS[config.method].runs_at_rows
    else:
        runs_at_rows = asks_for_charge_method(config, given)
    return with_defaults(with_couplings(config, runs_at_rows), given, kept)


def complete(
    given: Mapping[str, Any], kept: Mapping[str, Any]
) -> tuple[Config, list[AppliedDefault]]:
    """Fill in the dotted keys that are left open: from `kept`, or else with their defaults.

    `kept` holds the values of a stored run that is to be resumed. Return the configuration, and the
    defaults that followed from other keys. Bad keys raise `KeyProblem` or `ValidationError`.
    """
    given = with_physical_keys(given)
    if values.is_auto(given.get("method", "")):
        del given["method"]
    config, applied = _with_usual_method(given, kept)
    if config.anchor and config.anchor.aspect:
        check_aspect(config, theory_of(config))
    if "method" in given or kept or not (config.lattice and config.topology.constrained):
        return config, applied
    usual = describe(config)
    if not (method := far_cheaper_method(usual, alternatives(usual), given)):
        return config, applied
    config, applied = _with_usual_method(given | {"method": method.name}, kept)
    reason = f"the {usual.method.name} method is forecast to cost far more"
    return config, [AppliedDefault("method", method.name, reason), *applied]


def _check_choices(config: Config) -> None:
    """Raise `KeyProblem` if the method and the update do not go with the other keys."""
    method, topology, update = METHODS[config.method], config.topology, config.update
    if not topology.constrained and (
        not method.allows_no_constraint or config.anchor or config.production.target_error
    ):
        names = " or ".join(name for name, each in METHODS.items() if each.allows_no_constraint)
        raise KeyProblem(
            "topology.constrained",
            f"can be false only for the {names} method, with no anchor and no target error. "
            "Remove it or them",
        )
    if config.quarks and config.quarks.lifted_mass and not topology.constrained:
        raise KeyProblem("quarks.lifted_mass", "is only for runs with sectors. Remove it")
    if config.estimator != "plain" and (method.changes_sector or not topology.constrained):
        raise KeyProblem("estimator", "can only be plain where chains change sector. Remove it")
    if topology.flow_step > (longest := FLOW_SCHEMES[topology.flow_integrator].longest_step):
        raise KeyProblem(  # the schema has already refused a step that is too long for rk3
            "topology.flow_step",
            f"{topology.flow_step} makes the {topology.flow_integrator} scheme unstable. Give at "
            f"most {longest}, or set topology.flow_integrator: rk3",
        )
    if update.algorithm == "hmc" and update.steps and not update.trajectory_length:
        raise KeyProblem(
            "update.steps",
            "needs a fixed length to divide into steps. Add update.trajectory_length, like the "
            "paper's 0.75, or remove the key to have both tuned",
        )


def describe(config: Config) -> RunDescription:
    """Describe the run of a complete configuration, or raise `KeyProblem` if it cannot run."""
    _check_choices(config)
    theory, method = theory_of(config), METHODS[config.method]
    estimators = valid_estimators(config, theory)
    for key, value, allowed in (
        ("estimator", config.estimator, [*estimators]),
        ("update.algorithm", config.update.algorithm, theory.updates),
    ):
        if value not in allowed:
            choices = " or ".join(allowed)
            raise KeyProblem(key, f"{value} is not valid for {theory.label}. Choose {choices}")
    method.check(config)
    anchor = None
    if (asked := config.anchor) and asked.beta and not asked.error:  # a known value needs no run
        anchor = anchor_run(config, anchor_lattice(config))
    run = RunDescription(config, theory, estimators[config.estimator].usable(), method, anchor)
    columns = [*run.sample_columns, *Sample._fields, *_RESERVED_COLUMNS]
    for name in map(function_name, config.observables):
        if columns.count(name) > 1:
            raise KeyProblem("observables", f"the name {name} is taken. Rename that function")
    return run


def resolve(given: Mapping[str, Any]) -> RunDescription:
    """Return the description of a new run with these dotted keys."""
    return describe(complete(given, kept={})[0])


def charge_run(config: Config, couplings: Sequence[float], updates: int | None) -> RunDescription:
    """Describe a run of the charge method at these couplings, with the physics of `config`."""
    charge_keys = {
        "method": CHARGE.name,
        "beta.report": list(couplings),
        "production.updates": updates,
        "topology.constrained": True,
    }
    return resolve(config.physics | config.values_with(Fact.PASSED_TO_ANCHOR) | charge_keys)


def anchor_run(config: Config, lattice: Sequence[int]) -> RunDescription:
    """Describe the run of a configuration's anchor on this lattice."""
    asked = config.anchor
    assert asked and asked.beta
    if lattice != config.extents:  # starting fields and a grid of domains fit only one lattice
        unfit = dict.fromkeys(("start.q0", "start.q1", "parallel.grid"))
        config = config.with_keys({"lattice": lattice, **unfit})
    return charge_run(config, [asked.beta], asked.updates)


def alternatives(run: RunDescription) -> list[RunDescription]:
    """Return the run itself, and each other method with its own defaults if it could run here."""
    config, span = run.config, run.config.range
    found = []
    for method in METHODS.values():
        if method is run.method:
            found.append(run)
        elif not config.topology.constrained:
            continue
        elif method.runs_at_rows:
            couplings = sorted({span.origin, *(span.report or [span.min, span.max])})
            found.append(charge_run(config, couplings, config.production.updates))
        elif span.min < span.max:
            keys = {"method": method.name, "beta.min": span.min, "beta.max": span.max}
            if not run.method.runs_at_rows:
                keys |= {k: v for k, v in config.flat.items() if k.startswith(_COMPARED_ALIKE)}
            found.append(resolve(config.physics | keys))
    return found
