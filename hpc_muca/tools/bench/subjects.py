"""The pieces of work that the benchmark times. They run the production code on a heated field."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hpc_muca.actions.symanzik import SymanzikTerm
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

BETA, LENGTH, STEPS = 6.0, 0.75, 8  # the coupling, and the length and steps of a trajectory
TRAJECTORY = Hmc(INTEGRATORS["omf2"], LENGTH, STEPS)
_PEAK_REPEATS = 20_000  # the repetitions of the loop that measures a core's peak speed

# Multiply-adds per link, by the usual count of 108 for each product of matrices that is needed:
# nine for a force, one for a move, and 78 for the squares and rectangles of the charge.
_PRODUCT = 108
_FORCE, _MOVE, _CHARGE = costs.FORCE * _PRODUCT, _PRODUCT, costs.CHARGE * _PRODUCT
_RECTANGLES = costs.RECTANGLES * _PRODUCT
_SWEEP = (costs.FORCE + 4) * _PRODUCT  # a heatbath's random numbers are not counted


class Subject(NamedTuple):
    """One piece of work to time."""

    work: Callable[[], object]
    multiply_adds: float  # the arithmetic per link, or 0 if it is not counted
    dtype: np.dtype  # the precision with whose peak speed the work is compared
    prepare: Callable[[], object] = lambda: None  # what must be done before, and is not timed
    # The number by which the time is divided, such as the iterations of the last solution.
    pieces: Callable[[], int] = lambda: 1


def peak_subject(dtype: type) -> tuple[Callable[[], None], int]:
    """Return work that runs at the core's peak speed, and its number of multiply-adds."""
    values = allocate(1, peak.CHAINS, dtype)
    count = peak.CHAINS * peak.DEPTH * _PEAK_REPEATS * lane_count(dtype)
    return lambda: peak.multiply_adds(values, 0.5, _PEAK_REPEATS), count


class Specimen:
    """A gauge field at β = 6 on which work is timed, in mixed or in double precision.

    Its trajectories run under a curved weight W(S), as those of a multicanonical run do. Every
    method is collective.
    """

    def __init__(
        self, domain: Domain, mixed: bool, twin: Self | None = None, heating: int = 20
    ) -> None:
        """Copy the field of `twin`, or else heat the unit field by `heating` trajectories."""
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
        """Make a trajectory and always accept it, as that costs more than a rejection."""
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
        """Return the work to time on this field, by its name in the benchmark's results."""
        work, space, definition = self.engine.fast, self.system.phase_space, self.definition
        dtype = work.layout.dtype
        step = definition.flow.largest_step
        sweep = self.engine.sweeps.sweep
        flow_step = 3 * (_FORCE + _MOVE)
        trajectory = (2 * STEPS + 1) * _FORCE + 2 * STEPS * _MOVE

        def prepare() -> None:
            space.begin(Stream(0), 0)
            work.compute_force()

        subjects = {
            "force": Subject(work.local_force, _FORCE, dtype, prepare),
            "halo": Subject(lambda: work.halo.exchange(work.links), 0, dtype, prepare),
            "symanzik_force": Subject(
                partial(SymanzikTerm.action_gradient, work), _FORCE + _RECTANGLES, dtype, prepare
            ),
            "link_update": Subject(lambda: space.move(0.01), _MOVE, np.dtype(float), prepare),
            "trajectory": Subject(self._update, trajectory, dtype),
            "flow_step": Subject(lambda: flow(work, Flow(step, step)), flow_step, dtype, prepare),
            "charge": Subject(work.field_strength, _CHARGE, dtype, prepare),
            "heatbath": Subject(lambda: sweep(backward=False, beta=BETA), _SWEEP, dtype, prepare),
            "overrelaxation": Subject(lambda: sweep(backward=False), _SWEEP, dtype, prepare),
        }
        suffix = "mixed" if self.engine.mixed else "double"
        named = {f"{name}_{suffix}": subject for name, subject in subjects.items()}
        if self.engine.mixed:
            rk3 = Flow(definition.flow.time, FLOW_SCHEMES["rk3"].usual_step, "rk3")
            named["sector_check"] = self._sector_check(definition.flow)
            named["sector_check_rk3"] = self._sector_check(rk3)
        return named

    def _sector_check(self, gradient_flow: Flow) -> Subject:
        """Return the work of measuring the charge after this flow."""
        definition = replace(self.definition, flow=gradient_flow)
        check = partial(definition.charge, self.engine, self.system.field)
        multiply_adds = gradient_flow.forces * (_FORCE + _MOVE) + _CHARGE
        return Subject(check, multiply_adds, self.engine.fast.layout.dtype)
