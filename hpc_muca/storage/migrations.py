"""Bringing older checkpoints and samples up to date. Each step raises a record's format by one.

A field that a method no longer has is ignored on reading, and a new one takes its default.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hpc_muca.analysis.readings import chain_order, last_stayed

Contents = dict[str, Any]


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


def _from_3(contents: Contents) -> None:
    """Format 3 had no moves along the sector's edge, and ended at any look that met its target."""
    contents["config"]["topology"]["edge_moves"] = False
    contents["state"]["is_length_forecast"] = True


def migrated(contents: Contents, version: int) -> Contents:
    for step in (_from_1, _from_2, _from_3)[version - 1 :]:
        step(contents)
    return contents


def with_own_charges(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """In format 1 `charge` was that of the proposal, even where the block was rejected.

    A field from before a chain's first sample then has no charge on record. The chain's next field
    lends it one.
    """
    if not samples:
        return samples
    if "proposed_charge" not in samples:
        proposed, heads = samples["charge"], last_stayed(samples)
        own = np.where(heads >= 0, proposed[heads], np.nan).astype(proposed.dtype)
        samples |= {"charge": own, "proposed_charge": proposed}
    if (unknown := np.isnan(charges := samples["charge"])).any() and not unknown.all():
        order = chain_order(samples)
        missing, known = np.flatnonzero(unknown[order]), np.flatnonzero(~unknown[order])
        following = known[np.searchsorted(known, missing).clip(max=len(known) - 1)]
        charges[order[missing]] = charges[order[following]]
    return samples
