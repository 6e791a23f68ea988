"""Turning a configuration into the method's settings and its first state."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from hpc_muca.analysis import quadrature, scale
from hpc_muca.analysis.local_rule import stands_aside
from hpc_muca.analysis.readings import IN_BLOCK
from hpc_muca.dynamics import costs
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.update import DERIVATIVES
from hpc_muca.errors import InputError
from hpc_muca.lattice.shells import shell_sites, watched_steps
from hpc_muca.models import gauge_facts, gaussian
from hpc_muca.run.compatibility import physics_differences
from hpc_muca.run.config import Config
from hpc_muca.run.directory import RunDirectory, at_home
from hpc_muca.run.record import Record, newest_record
from hpc_muca.run.request import Request
from hpc_muca.sampling.method import initial_state
from hpc_muca.sampling.settings import ChargeSettings, Settings


def observables(config: Config) -> Sequence[str]:
    return gaussian.OBSERVABLES if config.gaussian else gauge_facts.OBSERVABLES


def _varies_blocks(config: Config) -> bool:
    """Only a chain that is held in its sector can cling to one field."""
    topology = config.topology
    return topology.block_lengths == "varied" and topology.constrained and not config.couplings


def sample_columns(config: Config) -> list[str]:
    """Those that not every run has."""
    return [
        *observables(config),
        *(DERIVATIVES if config.estimator != "plain" else ()),
        *(("beta", "visit") if config.nodes or config.couplings else ()),
        *(("sector", "short_charge") if config.couplings else ()),
        *(("block_length",) if config.is_local or _varies_blocks(config) else ()),
    ]


def shell_header(config: Config) -> dict[str, Any]:
    """What a file of shells says of itself, beside its columns."""
    flow = config.topology.flow
    return {
        "sites": shell_sites(config.extents).tolist(),
        "flow_times": [flow.time * n / flow.steps for n in watched_steps(flow)[1:]],
    }


def _log_temperature(config: Config, beta: float) -> float:
    """In the Gaussian model, the temperature whose −11th power the ratio follows."""
    if not config.topology.constrained:  # both chains sample the same theory
        return 0.0
    if config.gaussian:
        return config.gaussian.extra / 22 * math.log(beta)
    return scale.log_r0_over_a(max(beta, scale.LOWEST_BETA))


def _shares(nodes: Sequence[float]) -> tuple[float, ...]:
    """Each node's weight in the integral over the whole range, which makes its error least."""
    if not nodes:
        return ()
    weights = abs(quadrature.integration(nodes, nodes[-1:], nodes[0])[0])
    return tuple((weights / weights.mean()).clip(0.25).round(6).tolist())


def _charge_settings(config: Config) -> ChargeSettings:
    charge = config.charge
    cost = (charge.smearing or 0) * costs.STOUT_STEP + costs.CLOVER
    forces = charge.steering == "force"
    return ChargeSettings(config.couplings, forces, tuple(charge.bias), charge.highest, cost)


def settings(config: Config) -> Settings:
    update, topology, is_hmc = config.update, config.topology, config.update.algorithm == "hmc"
    intervals = topology.check_every
    flow = topology.flow.forces * costs.STOUT_STEP
    return Settings(
        beta_min=config.range.min,
        beta_max=config.range.max,
        seed=config.seed,
        log_temperature=partial(_log_temperature, config),
        starts=gauge_facts.STARTS if topology.constrained else (1, 1),
        nodes=config.nodes,
        shares=_shares(config.nodes),
        settling=config.slope.settling,
        reads=config.estimator != "plain",
        uses_every_update=config.estimator in (*IN_BLOCK, "local"),
        overrelaxation=None if is_hmc else update.overrelaxation,
        integrator=INTEGRATORS[update.integrator],
        trajectory_length=update.trajectory_length,
        steps=update.steps,
        acceptance=update.acceptance,
        check_every=(intervals[0], intervals[1]) if intervals else None,
        check_cost=flow + costs.CHARGE if config.lattice and topology.constrained else 0.0,
        heating=config.thermalisation.heating,
        tuning=config.thermalisation.tuning if is_hmc else 0,
        measuring=config.thermalisation.measuring,
        scans=config.weight.builder == "temperature",
        knots=config.weight.knots,
        initial_change=config.weight.initial_change,
        reduction=config.weight.reduction,
        patience=config.weight.patience,
        production=config.production.updates,
        charge=_charge_settings(config) if config.couplings else None,
        constrained=topology.constrained,
        sectors=config.sectors,
        maps=config.is_local,
        longest_local_block=config.extents[0] // 2 if config.is_local else 0,
        varies_blocks=_varies_blocks(config),
    )


def estimator_advice(config: Config) -> str | None:
    """What the log says of the local estimator."""
    if config.is_local:
        alone = "; no Q = 0 chain is needed" * (0 not in config.sectors)
        flow = config.topology.flow
        return (
            f"measuring near the caloron{alone}. The sector check takes {flow.steps} steps of "
            f"the {flow.scheme} scheme"
        )
    if config.estimator == "local":
        return stands_aside(config.local_obstacles)
    has_ratios = config.lattice and config.topology.constrained and not config.couplings
    if has_ratios and not config.local_obstacles:
        return "a new run with estimator: local would reach the same error far sooner here"
    return None


def first_record(request: Request, note: Callable[[str], None]) -> Record:
    """The record of a run that has yet to begin, with another run's frozen W if it asks for one."""
    config = request.config
    record = Record(config, request.given, initial_state(settings(config)), core_seconds=0.0)
    if config.lattice:
        betas = config.range.min, config.range.max, *config.nodes, *config.couplings
        physics = config.method, config.lattice, " ".join(f"{beta:.6f}" for beta in betas)
        record.state.salt = zlib.crc32(repr(physics).encode())
    if config.weight.reuse:
        lender = RunDirectory(at_home(config.weight.reuse))
        try:
            _borrow(record, newest_record(lender, note))
        except InputError as error:
            raise InputError(f"{request.source}: weight.reuse: {error}") from None
    return record


def _borrow(record: Record, lender: Record) -> None:
    config, smearing = record.config, lender.config.charge.smearing
    if differences := physics_differences(lender.config, config):
        raise InputError(f"that run has other physics: {differences}. Match them.")
    holders = lender.state.couplings or tuple(lender.state.sectors[n] for n in config.sectors)
    frozen = [holder.builder for holder in holders if holder.builder and holder.builder.frozen]
    if len(frozen) < len(config.couplings or config.sectors):
        remedy = "Resume it" + " with local.cross_check: true" * (0 not in lender.config.sectors)
        raise InputError(f"that run has not frozen its W yet. {remedy} first.")
    if not config.couplings:
        for number, builder in zip(config.sectors, frozen, strict=True):
            record.state.sectors[number].builder = builder
    elif smearing != config.charge.smearing:
        raise InputError(f"that run has charge.smearing: {smearing}. Match it.")
    else:
        record.state.lent = [
            (coupling.builder, coupling.bend) for coupling in lender.state.couplings
        ]
