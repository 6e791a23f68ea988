"""Turning a configuration into the method's settings and its first state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from hpc_muca.analysis import scale
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.errors import InputError
from hpc_muca.models import gauge_facts, gaussian
from hpc_muca.run.compatibility import physics_differences
from hpc_muca.run.config import Config
from hpc_muca.run.directory import RunDirectory
from hpc_muca.run.record import Record, newest_record
from hpc_muca.run.request import Request
from hpc_muca.sampling.multicanonical import initial_state
from hpc_muca.sampling.settings import Settings


def observables(config: Config) -> Sequence[str]:
    return gaussian.OBSERVABLES if config.gaussian else gauge_facts.OBSERVABLES


def _log_temperature(config: Config, beta: float) -> float:
    """In the Gaussian model, the temperature whose −11th power the ratio follows."""
    if config.gaussian:
        return config.gaussian.extra / 22 * math.log(beta)
    return scale.log_r0_over_a(max(beta, scale.LOWEST_BETA))


def settings(config: Config) -> Settings:
    zero, one = config.topology.check_every
    return Settings(
        beta_min=config.range.min,
        beta_max=config.range.max,
        seed=config.seed,
        log_temperature=partial(_log_temperature, config),
        starts=(1, 1) if config.gaussian else gauge_facts.STARTS,
        integrator=INTEGRATORS[config.update.integrator],
        trajectory_length=config.update.trajectory_length,
        steps=config.update.steps,
        acceptance=config.update.acceptance,
        check_every=(zero, one),
        heating=config.thermalisation.heating,
        tuning=config.thermalisation.tuning,
        measuring=config.thermalisation.measuring,
        knots=config.weight.knots,
        initial_change=config.weight.initial_change,
        reduction=config.weight.reduction,
        patience=config.weight.patience,
        production=config.production.updates,
    )


def first_record(request: Request, note: Callable[[str], None]) -> Record:
    """The record of a run that has yet to begin, with another run's frozen W if it asks for one."""
    config = request.config
    record = Record(config, request.given, initial_state(settings(config)))
    if config.weight.reuse:
        where = f"{request.source}: weight.reuse"
        try:
            lender = newest_record(RunDirectory(Path(config.weight.reuse).expanduser()), note)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if differences := physics_differences(lender.config, config):
            raise InputError(f"{where}: that run has other physics: {differences}. Match them.")
        for ours, theirs in zip(record.state.sectors, lender.state.sectors, strict=True):
            if not (theirs.builder and theirs.builder.frozen):
                raise InputError(f"{where}: that run has not frozen its W yet. Resume it first.")
            ours.builder = theirs.builder
    return record
