"""Bringing the record of an older checkpoint up to date. Each step raises its format by one.

A field that a method no longer has is ignored on reading, and a new one takes its default.
"""

from __future__ import annotations

from typing import Any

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


def migrated(contents: Contents, version: int) -> Contents:
    for step in (_from_1, _from_2)[version - 1 :]:
        step(contents)
    return contents
