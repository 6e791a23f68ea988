"""Bringing older checkpoints and samples up to date. Each step raises a record's format by one.

A field that a method no longer has is ignored on reading, and a new one takes its default.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_muca.physics.calorons import Caloron
from hpc_muca.physics.samples import chain_order, last_accepted
from hpc_muca.theories.scales.scale import PURE_GLUE_R0_TC

Contents = dict[str, Any]  # a record, or a part of one, as it is read from JSON
_NEW_NAMES = {
    "fixed_runs": "thermalisation",
    "node_updates": "place_updates",
    "window_updates": "place_updates",
    "least_settling": "least_burn_in",
    "tether": "mass_map",
    "pull": "offset_derivative",
}


def _from_1(contents: Contents) -> None:
    """Format 1 knew only one estimator and one builder, and so did not name them."""
    config = contents["config"]
    config["estimator"], config["weight"]["builder"] = "plain", "paper"


def _from_2(contents: Contents) -> None:
    """Format 2 knew only one sector check, and blocks of one length."""
    contents["config"]["topology"] |= {"flow_integrator": "rk3", "block_lengths": "fixed"}
    for sector in contents["state"]["sectors"]:
        for run in sector["fixed_runs"]:
            run["smeared_charges"] = run.pop("short_charges", [])


def _has_bias_potential(contents: Contents) -> bool:
    """Return whether the run is of the charge method. In any other, `charge` is for the anchor."""
    return "couplings" in contents["state"]


def _automatic_keys(contents: Contents) -> list[str]:
    """Return the keys that may have been `auto`, and for which `auto` may now choose otherwise.

    Format 3 listed `method` among the given keys only if it was named, and any other key whether or
    not it was `auto`. With no `method` it meant multicanonical, with none of auto's choices.
    """
    config, given = contents["config"], contents["given"]
    keys = []
    has_choice_of_auto = (
        "node_updates" in contents["state"]["sectors"][0]  # only the slope method has these
        or (config["estimator"] == "local" and "estimator" not in given)
        or (config["weight"]["windows"] == "auto" and "weight.windows" not in given)
    )
    if "method" not in given and has_choice_of_auto:
        keys.append("method")
    if _has_bias_potential(contents) and config["topology"]["check_every"]:
        keys.append("charge.steering")
    if config["update"]["steps"] and config["update"]["trajectory_length"] == 0.75:
        keys.append("update.trajectory_length")
    return keys


def _replace_accept_reject(contents: Contents) -> None:
    """Replace the biased update `accept_reject` by a force in HMC.

    That has the same Q′ and the same bias potential V, and so samples the same ensemble.
    """
    config = contents["config"]
    config["charge"]["steering"] = "force"
    replaced = {"charge.steering"}
    if _has_bias_potential(contents) and config["update"]["algorithm"] == "heatbath":
        config["update"]["algorithm"] = "hmc"
        replaced.add("update.algorithm")
        # The chains must not go back to thermalisation. Their step count is tuned under V instead.
        for sector in contents["state"]["sectors"]:
            for run in sector["fixed_runs"]:
                run["tuned"] = config["thermalisation"]["tuning"]
    contents["given"] = [key for key in contents["given"] if key not in replaced]


def _one_visit(visit: Contents, heating: int) -> Contents:
    """Convert a visit of format 3, in which each method counted its burn-in differently."""
    if "window" in visit:  # its `burn_in` is what is still to be discarded
        return visit | {"place": visit["window"]}
    # At a coupling, `updates` includes the burn-in. In the slope method that is `settling`, which
    # is None while S still drifts. In the charge method it is the heating.
    made, burn_in = visit["updates"], visit.get("settling", heating)
    discarded = made if burn_in is None else min(made, burn_in)
    return visit | {
        "place": visit["node"],
        "is_travelling": burn_in is None,
        "burn_in": burn_in or 0,
        "discarded": discarded,
        "updates": made - discarded,
    }


def _with_new_names(value: Any) -> Any:
    """Return a part of a record's state, with the present names of its fields."""
    if isinstance(value, list):
        return [*map(_with_new_names, value)]
    if isinstance(value, dict):
        return {_NEW_NAMES.get(name, name): _with_new_names(item) for name, item in value.items()}
    return value


def _rename_fields(contents: Contents) -> None:
    """Rename the state's fields, give all methods one kind of visit, and mark a missing r0 Tc."""
    config = contents["config"]
    # The default r0 Tc of pure glue stood for "none" in the theories to which it does not apply.
    is_pure_glue = config["lattice"] and not config.get("quarks")
    if not is_pure_glue and config.get("scale", {}).get("r0_tc") == PURE_GLUE_R0_TC:
        config["scale"]["r0_tc"] = None
    elif is_pure_glue:
        config.setdefault("scale", {}).setdefault("r0_tc", PURE_GLUE_R0_TC)
    contents["state"] = _with_new_names(contents["state"])
    for sector in contents["state"]["sectors"]:
        for walker in sector["walkers"]:
            if walker.get("visit"):
                walker["visit"] = _one_visit(walker["visit"], config["thermalisation"]["heating"])


def _from_3(contents: Contents) -> None:
    """Format 3 had two options that are gone, and did not record which keys were `auto`.

    It made no moves along the sector's edge, and ended a run at any look that met its target.
    """
    config = contents["config"]
    config["weight"].setdefault("windows", 1)
    contents["automatic"] = _automatic_keys(contents)
    if config["estimator"] == "in_block":  # the improved estimator reads the same records
        config["estimator"] = "improved"
        contents["given"].remove("estimator")
    if config.get("charge", {}).get("steering") == "accept_reject":  # format 1 had no such section
        _replace_accept_reject(contents)
    config["topology"]["edge_moves"] = False
    contents["state"]["is_length_forecast"] = True
    _rename_fields(contents)


def migrated(contents: Contents, version: int) -> Contents:
    """Bring the contents of a record of this format up to date, in place, and return them."""
    for step in (_from_1, _from_2, _from_3)[version - 1 :]:
        step(contents)
    return contents


def with_own_charges(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the samples with the charge of each one's own field in the column `charge`.

    In format 1 that column held the charge of the proposal, even where the block was rejected. A
    field from before a chain's first sample then has no charge on record, and gets that of the
    chain's next field.
    """
    if not samples:
        return samples
    if "proposed_charge" not in samples:
        proposed, accepted = samples["charge"], last_accepted(samples)
        charges_of_fields = np.where(accepted >= 0, proposed[accepted], np.nan).astype(
            proposed.dtype
        )
        samples |= {"charge": charges_of_fields, "proposed_charge": proposed}
    if (unknown := np.isnan(charges := samples["charge"])).any() and not unknown.all():
        order = chain_order(samples)
        missing, known = np.flatnonzero(unknown[order]), np.flatnonzero(~unknown[order])
        following = known[np.searchsorted(known, missing).clip(max=len(known) - 1)]
        charges[order[missing]] = charges[order[following]]
    return samples


def as_file_takes_it(values: dict[str, Any], columns: Sequence[str]) -> dict[str, Any]:
    """Return a new sample's values for a file with these columns, which may be of format 1."""
    return (
        values if "proposed_charge" in columns else values | {"charge": values["proposed_charge"]}
    )


def add_unmeasured_calorons(parts: Sequence[dict[str, np.ndarray]]) -> None:
    """Give NaN to samples of format 1 that are pooled with samples that have calorons."""
    for name in Caloron._fields:
        if any(name in part for part in parts):
            for part in parts:
                part.setdefault(name, np.full(len(part["action"]), np.nan))
