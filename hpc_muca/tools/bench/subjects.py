"""The pieces of work to time: the production code, on a thermalised field."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.kernels import peak
from hpc_muca.kernels.target import allocate, lane_count
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.flow import flow
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.physics.flows import FLOW_SCHEMES, Flow
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.schema.sections import Topology
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

BETA, LENGTH, STEPS = 6.0, 0.75, 8
TRAJECTORY = Hmc(INTEGRATORS["omf2"], LENGTH, STEPS)
_PEAK_REPEATS = 20_000

# Multiply-adds per link, by the usual count of 108 for each product of matrices that is needed:
# nine for a force, one for a move, and 78 for the squares and rectangles of the charge.
_PRODUCT = 108
_FORCE, _MOVE, _CHARGE = costs.FORCE * _PRODUCT, _PRODUCT, costs.CHARGE * _PRODUCT
_SWEEP = (costs.FORCE + 4) * _PRODUCT  # a heatbath's random numbers are not counted


class Subject(NamedTuple):
    work: Callable[[], object]
    multiply_adds: float  # per link
    dtype: np.dtype
    prepare: Callable[[], object] = lambda: None
    pieces: Callable[[], int] = lambda: 1  # of the work just done, if the time of one is wanted


def peak_subject(dtype: type) -> tuple[Callable[[], None], int]:
    """Work that runs at the core's limit, and its number of multiply-adds."""
    values = allocate(1, peak.CHAINS, dtype)
    count = peak.CHAINS * peak.DEPTH * _PEAK_REPEATS * lane_count(dtype)
    return lambda: peak.multiply_adds(values, 0.5, _PEAK_REPEATS), count


class Specimen:
    """A field at β = 6 in one precision, under a curved W. Every method is collective."""

    def __init__(
        self, domain: Domain, mixed: bool, twin: Specimen | None = None, heating: int = 20
    ) -> None:
        usual = Topology()
        self.definition = SectorDefinition(usual.flow, usual.threshold)
        self.engine = Engine(domain, mixed)
        self.system = WilsonSystem(self.engine, 0, self.definition)
        self._updates = 0
        self.action: float = twin.action if twin else 0.0
        if twin:
            np.copyto(self.system.field.rows, twin.system.field.rows)
        else:
            for _ in range(heating):
                self._update(FixedBeta(BETA))
        actions = [factor * self.action for factor in (0.9, 1.0, 1.1)]
        self.weight = quadratic_guess(actions, [BETA + 0.11, BETA, BETA - 0.09], knots=24)

    def _update(self, weight: FixedBeta | None = None) -> None:
        """Always accepted, which is the dearer outcome."""
        self._updates += 1
        self.action = TRAJECTORY.update(
            self.system,
            self.action,
            weight or self.weight,
            Stream(0),
            self._updates,
            metropolis=False,
        ).action

    def subjects(self) -> dict[str, Subject]:
        work, space, definition = self.engine.fast, self.system.phase_space, self.definition
        dtype, step = work.layout.dtype, definition.flow.largest_step
        flow_step = 3 * (_FORCE + _MOVE)
        trajectory = (2 * STEPS + 1) * _FORCE + 2 * STEPS * _MOVE

        def prepare() -> None:
            space.begin(Stream(0), 0)
            work.compute_force()

        subjects = {
            "force": Subject(work.local_force, _FORCE, dtype, prepare),
            "halo": Subject(lambda: work.halo.exchange(work.links), 0, dtype, prepare),
            "link_update": Subject(lambda: space.move(0.01), _MOVE, np.dtype(float), prepare),
            "trajectory": Subject(self._update, trajectory, dtype),
            "flow_step": Subject(lambda: flow(work, Flow(step, step)), flow_step, dtype, prepare),
            "charge": Subject(work.field_strength, _CHARGE, dtype, prepare),
        }
        subjects |= {
            name: Subject(partial(self.engine.sweeps.sweep, False, beta), _SWEEP, dtype, prepare)
            for name, beta in (("heatbath", BETA), ("overrelaxation", 0.0))
        }
        suffix = "mixed" if self.engine.mixed else "double"
        named = {f"{name}_{suffix}": subject for name, subject in subjects.items()}
        rk3 = Flow(definition.flow.time, FLOW_SCHEMES["rk3"].usual_step, "rk3")
        checks = {"sector_check": definition.flow, "sector_check_rk3": rk3}
        for name, how in checks.items() if self.engine.mixed else ():
            check = partial(replace(definition, flow=how).charge, self.engine, self.system.field)
            named[name] = Subject(check, how.forces * (_FORCE + _MOVE) + _CHARGE, dtype)
        return named
