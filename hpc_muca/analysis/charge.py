"""The charge method's samples at one coupling: Z1/Z0 = Σ exp(V) [n = 1] / Σ exp(V) [n = 0]."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hpc_muca.analysis import reliability
from hpc_muca.analysis.estimate import TINY, Estimate
from hpc_muca.analysis.readings import Columns
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.analysis.trace import Trace

_FEWEST_FOR_A_NUMBER = 2  # round trips


class CouplingSummary(NamedTuple):
    facts: dict[str, Any]  # with `ln_z1_over_z0` and `error`, unless there is no number
    doubts: list[str]
    trace: Trace | None


def coupling_ensemble(samples: Columns, beta: float) -> Ensemble | None:
    """With Q′ in the place of S, and each visit as a walker of its own."""
    columns = {name: x[samples["beta"] == beta] for name, x in samples.items()}
    if len(columns.get("beta", ())) < 2:
        return None
    chains = np.stack([columns["walker"], columns["visit"]])
    walkers = np.unique(chains, axis=1, return_inverse=True)[1].ravel()
    return Ensemble(columns | {"walker": walkers, "action": columns["short_charge"]})


def summarise_coupling(samples: Columns, beta: float) -> CouplingSummary:
    name, ensemble = f"β = {beta:.6g}", coupling_ensemble(samples, beta)
    trips = ensemble.round_trips if ensemble else 0
    facts: dict[str, Any] = {"round_trips": trips}
    trace = Trace.of(name, ensemble.columns) if ensemble else None
    if not ensemble or trips < _FEWEST_FOR_A_NUMBER:
        return CouplingSummary(facts, [reliability.no_number(name, trips)], trace)
    sectors = ensemble.columns["sector"]
    zero, one = (ensemble.expectation(sectors == n, [0.0]) for n in (0, 1))
    ratio = Estimate(
        *(np.log(np.maximum(a, TINY) / np.maximum(b, TINY)) for a, b in zip(one, zero, strict=True))
    )
    facts |= {
        "ln_z1_over_z0": float(ratio.values[0]),
        "error": float(ratio.errors[0]),
        "samples": len(sectors),
        "jackknife_blocks": len(ensemble.starts),
        "share_in_sectors": [float(np.mean(sectors == n)) for n in (0, 1)],
    }
    return CouplingSummary(facts, reliability.charge_doubts(ensemble, name, ratio), trace)
