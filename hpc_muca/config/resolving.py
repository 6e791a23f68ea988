"""From the keys that were given to a complete configuration that can be run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hpc_muca.config.defaults import AppliedDefault, Draft, apply_defaults
from hpc_muca.methods.registry import METHODS, method_of
from hpc_muca.physics.flows import FLOW_SCHEMES
from hpc_muca.sampling.sector import Sample
from hpc_muca.schema import values
from hpc_muca.schema.config import Config, flatten, is_among, nest
from hpc_muca.schema.sections import Anchor, KeyProblem, Range, function_name
from hpc_muca.theories.registry import theory_of

_INNER_COLUMNS = (  # that the analysis looks for, or adds
    *("beta", "visit", "window", "sector", "sample", "count", "observable", "chosen", "adler32"),
    *("action_difference", "holding_time", "caloron_size", "later_charge", "laplacian", "gradient"),
    *("file", "updates", "format_version"),
)
_SHARED_WITH_ANCHOR = (
    *("lattice", "seed", "plots", "update.precision", "weight.patience", "thermalisation."),
    *("start.", "charge.", "scale.", "axion.", "checkpoint.", "parallel.", "solver."),
)
_REMOVED = {  # the values that earlier releases took, each with what to do instead
    ("estimator", "in_block"): "Remove the key. A run that was begun with it goes on as improved",
    ("charge.steering", "accept_reject"): (
        "Remove the key. A run that was begun with it goes on with charge.steering: force"
    ),
}


def _refuse_removed(given: Mapping[str, Any]) -> None:
    for (key, value), remedy in _REMOVED.items():
        if values.choice(given.get(key)) == value:
            raise KeyProblem(key, f"{value} was removed in version 0.3.0. {remedy}")


def _complete_range(config: Config, is_list: bool) -> None:
    """Turn temperatures into couplings. `is_list` says that the run is made at the rows alone."""
    coupling = theory_of(config).coupling
    if config.beta and config.temperature:
        raise KeyProblem("temperature", "and beta both give the range. Keep one")
    if given := config.temperature:
        given.complete("temperature", is_list)
        config.beta = Range(
            min=coupling("temperature.min", given.min),
            max=coupling("temperature.max", given.max),
            reference=given.reference and coupling("temperature.reference", given.origin),
            report=[coupling("temperature.report", t) for t in given.report],
        )
        config.temperature = None
    if not config.beta:
        raise KeyProblem("beta", "is missing. Add it with min and max, or add temperature")
    config.beta.complete("beta", is_list)


def _complete_anchor(config: Config, anchor: Anchor) -> None:
    key = "anchor.temperature" if anchor.temperature else "anchor.beta"
    if anchor.temperature:
        anchor.beta, anchor.temperature = theory_of(config).coupling(key, anchor.temperature), None
    if anchor.beta:
        config.range.check_inside(key, anchor.beta)


def check(config: Config) -> None:
    """Raise `KeyProblem` if the keys of a complete configuration do not go together."""
    method = method_of(config)
    theory, topology = method.theory, config.topology
    if not topology.constrained and (
        not method.allows_no_constraint or config.anchor or config.production.target_error
    ):
        names = " or ".join(name for name, kind in METHODS.items() if kind.allows_no_constraint)
        raise KeyProblem(
            "topology.constrained",
            f"can be false only for the {names} method, with no anchor and no target error. "
            "Remove it or them",
        )
    if config.estimator != "plain" and not method.holds_sectors:
        raise KeyProblem("estimator", "can only be plain where chains change sector. Remove it")
    for key, value, allowed in (
        ("estimator", config.estimator, theory.estimators),
        ("update.algorithm", config.update.algorithm, theory.updates),
    ):
        if value not in allowed:
            choices = " or ".join(allowed)
            raise KeyProblem(key, f"{value} is not valid for {theory.label}. Choose {choices}")
    if topology.flow_step > (longest := FLOW_SCHEMES[topology.flow_integrator].longest_step):
        raise KeyProblem(  # the schema has already refused a step that is too long for rk3
            "topology.flow_step",
            f"{topology.flow_step} makes the {topology.flow_integrator} scheme unstable. Give at "
            f"most {longest}, or set topology.flow_integrator: rk3",
        )
    update = config.update
    if update.algorithm == "hmc" and update.steps and not update.trajectory_length:
        raise KeyProblem(
            "update.steps",
            "needs a fixed length to divide into steps. Add update.trajectory_length, like the "
            "paper's 0.75, or remove the key to have both tuned",
        )
    columns = [*method.sample_columns, *Sample._fields, *_INNER_COLUMNS]
    for name in map(function_name, config.observables):
        if columns.count(name) > 1:
            raise KeyProblem("observables", f"the name {name} is taken. Rename that function")
    theory.check_range()
    method.check()


def complete(
    given: Mapping[str, Any], kept: Mapping[str, Any]
) -> tuple[Config, list[AppliedDefault]]:
    """Fill in the keys that are left open: from `kept`, or else with their defaults."""
    _refuse_removed(given)
    given = dict(given)
    if values.automatic(given.get("method", "")) is None:
        del given["method"]
    config = Config.model_validate(nest({**given, **kept}))
    theory_of(config).complete()
    keys = set(given)
    # The choice between the ratio methods depends on the range, but that of the charge does not.
    if "method" in keys or "method" in kept:
        is_list = method_of(config).runs_at_rows
    else:
        is_list = Draft(config, keys).asks_for_charge_method
    _complete_range(config, is_list)
    if config.anchor:
        keys |= {"anchor.beta"} if config.anchor.temperature else set()
        _complete_anchor(config, config.anchor)
    return config, apply_defaults(config, keys, kept)


def resolve(given: Mapping[str, Any]) -> tuple[Config, list[AppliedDefault]]:
    """From the dotted keys of a new run. It raises pydantic's `ValidationError` or `KeyProblem`."""
    config, applied = complete(given, kept={})
    check(config)
    return config, applied


def run_at(config: Config, method: str, couplings: Sequence[float], updates: int | None) -> Config:
    """A run of a method that takes a list of couplings, with the same physics as this one."""
    shared = {k: v for k, v in flatten(config).items() if is_among(k, _SHARED_WITH_ANCHOR)}
    own = {"method": method, "beta.report": list(couplings), "production.updates": updates}
    return resolve(theory_of(config).identity | shared | own | {"topology.constrained": True})[0]


def anchor_run(config: Config) -> Config | None:
    """The run that `anchor` asks for, if it does."""
    if not (config.anchor and config.anchor.beta) or config.anchor.error:
        return None
    return run_at(config, "charge", [config.anchor.beta], config.anchor.updates)
