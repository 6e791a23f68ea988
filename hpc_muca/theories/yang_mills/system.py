"""Pure SU(3) gauge theory in one topological sector, as a `sampling.system.System`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_muca.actions.smeared_charge import SmearedCharge
from hpc_muca.actions.sweeper import WilsonSweeper
from hpc_muca.actions.wilson import WilsonTerm, derivatives, plaquette
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.terms import Term, Terms
from hpc_muca.dynamics.update import ActionDerivatives, MeasurementContext, Weight
from hpc_muca.lattice.caloron import caloron_links
from hpc_muca.lattice.caloron_size import measured_size
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.flow import flow
from hpc_muca.lattice.phase_space import GaugePhaseSpace
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.lattice.shells import shells_around, watched_steps
from hpc_muca.physics.calorons import Caloron, Centre, Shells
from hpc_muca.physics.flows import LONGER, Flow, StoutSmearing
from hpc_muca.sampling.system import EdgeProximity, SectorCheck
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.yang_mills.facts import OBSERVABLES, caloron_size, sector_of

# The flowed charge of a small caloron falls short of 1. These values belong to radii of 3.3 and 2.3
# spacings. At Nt = 8, 95% of the larger ones survive a block, 70% of those between, and 25% below.
_CHARGE_NEAR_EDGE, _CHARGE_AT_EDGE = 0.985, 0.95
_SAFE_CHARGE = 0.9  # a caloron with more is too large to vanish in a slightly longer flow


@dataclass(frozen=True)
class SectorDefinition:
    flow: Flow
    threshold: float

    def flowed_sums(self, engine: Engine, field: GaugeField) -> list[np.ndarray]:
        """The sums of the flow's watched steps, and last those of the clovers. Collective."""
        engine.fast.load(field)
        return [*flow(engine.fast, self.flow, watched_steps(self.flow)), engine.fast.clover_sums()]

    def charge(self, engine: Engine, field: GaugeField) -> float:
        """The improved charge after the flow, in the precision of the forces. Collective."""
        return _improved_charge(engine, self.flowed_sums(engine, field))

    def sector(self, charge: float) -> int:
        return sector_of(charge, self.threshold)


def _improved_charge(engine: Engine, flowed_sums: list[np.ndarray]) -> float:
    return float(engine.fast.layout.total(flowed_sums[-1])[1])


class GaugeSystem:
    def __init__(
        self,
        engine: Engine,
        sector: int,
        definition: SectorDefinition,
        has_start: bool = False,
        more_terms: Sequence[Callable[[GaugePhaseSpace], Term]] = (),
        gauge_term: type[WilsonTerm] = WilsonTerm,
    ) -> None:
        """With `has_start`, the first start is the field as it stands: the user's own."""
        self._has_start, self.gauge_term = has_start, gauge_term
        self._engine, self._sector, self._definition = engine, sector, definition
        self._lattice = engine.domain.lattice
        self.field = engine.new_field()
        self.phase_space = GaugePhaseSpace(engine, self.field)
        self.sweeper = WilsonSweeper(engine, self.field)
        self.smeared_charge = SmearedCharge(self.phase_space, self.field)
        self._more_terms = [make(self.phase_space) for make in more_terms]

    def terms(self, weight: Weight, action: float | None) -> Terms:
        return self.gauge_term(self.phase_space, weight, action), *self._more_terms

    def derivatives(self, action: float, accepted: bool) -> ActionDerivatives:
        engine = self._engine
        if not accepted:  # otherwise the trajectory's last force is the one wanted
            engine.fast.load(self.field)
            engine.fast.compute_force()
        return derivatives(engine, action, engine.add_to_maps(engine.fast.force_sums))

    def start(self, attempt: int) -> float:
        if attempt or not self._has_start:
            self._lay_down(attempt)
        self._engine.exact.load(self.field)
        return self.gauge_term.action_of(self._engine.exact)

    def _lay_down(self, attempt: int) -> None:
        """The unit field or a caloron. A hot start would leave centre domain walls above Tc."""
        if self._sector == 0:
            self.field.set_unit()
        else:
            size = caloron_size(self._lattice, attempt)
            self.field.fill(partial(caloron_links, self._lattice, size))

    def check(self) -> SectorCheck:
        self._flowed_sums = self._definition.flowed_sums(self._engine, self.field)
        charge = _improved_charge(self._engine, self._flowed_sums)
        sector = self._definition.sector(charge)
        return SectorCheck(sector == self._sector, charge, sector)

    def edge_proximity(self, charge: float) -> EdgeProximity:
        if abs(charge) < _CHARGE_AT_EDGE:
            return EdgeProximity.AT_EDGE
        return EdgeProximity.NEAR_EDGE if abs(charge) < _CHARGE_NEAR_EDGE else EdgeProximity.SAFE

    def caloron(self) -> Caloron:
        engine, how = self._engine, self._definition.flow
        work, charge = engine.fast, _improved_charge(engine, self._flowed_sums)
        density = work.layout.whole_map(work.layout.maps(self._flowed_sums[-1])[1])
        if abs(charge) < max(_SAFE_CHARGE, (1 + self._definition.threshold) / 2):
            flow(work, how._replace(time=LONGER * how.time))
            charge = work.field_strength().improved_charge
        return Caloron(measured_size(density, self._lattice[0]), charge)

    def shells(self, before: Centre | None) -> Shells:
        layout = self._engine.fast.layout
        end, *flowed, clovers = map(layout.maps, self._flowed_sums)
        maps = [*self._engine.mean_maps, *end, *(each[0] for each in flowed), clovers[1]]
        return shells_around(layout, np.array(maps), before)

    def save(self) -> None:
        self._engine.clear_maps()
        np.copyto(self._engine.buffer, self.field.rows)

    def restore(self) -> None:
        np.copyto(self.field.rows, self._engine.buffer)

    def observe(self, action: float, context: MeasurementContext) -> dict[str, float]:
        work = self._engine.exact
        work.load(self.field)
        squares = action if self.gauge_term is WilsonTerm else work.action()
        values = plaquette(squares, self._lattice), abs(polyakov_loop(work))
        return dict(zip(OBSERVABLES, values, strict=True))


Maker = Callable[[Engine], Callable[[int, SectorDefinition, bool], GaugeSystem]]


def exercise_kernels(mixed: bool, biased: bool = False, maker: Maker | None = None) -> None:
    """Run every kernel of a precision once, on this rank alone, to compile it or load it."""
    engine = Engine(Domain((4, 4, 4, 4), ALONE), mixed, StoutSmearing((0.1,), corrected=True))
    make = maker(engine) if maker else partial(GaugeSystem, engine)
    system = make(0, SectorDefinition(Flow(0.1, 0.1), 0.5), False)
    hmc = Hmc(INTEGRATORS["leapfrog"], 0.1, 1)
    hmc.update(system, 0.0, FixedBeta(6.0), Stream(0), 0, metropolis=False)
    system.derivatives(0.0, accepted=True)
    Heatbath(1).block(system.sweeper, 0.0, FixedBeta(6.0), Stream(0), range(1))
    if biased:
        system.smeared_charge.measure()
        system.smeared_charge.push(1.0)
    system.check()
    system.observe(0.0, MeasurementContext(FixedBeta(6.0), Stream(0), 0, 0))
