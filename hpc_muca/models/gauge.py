"""Pure SU(3) Wilson theory in one topological sector, as a `sampling.system.System`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_muca.dynamics.flows import Flow
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import Centre, Shells
from hpc_muca.lattice.caloron import caloron_links
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.flow import flow
from hpc_muca.lattice.phase_space import Engine, GaugePhaseSpace, SmearedCharge
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.lattice.shells import shells_around, watched_steps
from hpc_muca.lattice.sweeper import GaugeSweeper
from hpc_muca.models.gauge_facts import OBSERVABLES, caloron_size, plaquette, sector_of
from hpc_muca.sampling.system import Verdict
from hpc_muca.sampling.weight import FixedBeta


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
    ) -> None:
        """With `has_start`, the first start is the field as it stands: the user's own."""
        self._has_start = has_start
        self._engine, self._sector, self._definition = engine, sector, definition
        self._lattice = engine.domain.lattice
        self.field = engine.new_field()
        self.phase_space = GaugePhaseSpace(engine, self.field)
        self.sweeper = GaugeSweeper(engine, self.field)
        self.short_charge = SmearedCharge(engine, self.field)

    def start(self, attempt: int) -> float:
        if attempt or not self._has_start:
            self._lay_down(attempt)
        self._engine.exact.load(self.field)
        return self._engine.exact.action()

    def _lay_down(self, attempt: int) -> None:
        """The unit field or a caloron. A hot start would leave centre domain walls above Tc."""
        if self._sector == 0:
            self.field.set_unit()
        else:
            size = caloron_size(self._lattice, attempt)
            self.field.fill(partial(caloron_links, self._lattice, size))

    def check(self) -> Verdict:
        self._flowed_sums = self._definition.flowed_sums(self._engine, self.field)
        charge = _improved_charge(self._engine, self._flowed_sums)
        sector = self._definition.sector(charge)
        return Verdict(sector == self._sector, charge, sector)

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

    def observe(self, action: float) -> dict[str, float]:
        work = self._engine.exact
        work.load(self.field)
        values = plaquette(action, self._lattice), abs(polyakov_loop(work))
        return dict(zip(OBSERVABLES, values, strict=True))


def exercise_kernels(mixed: bool, biased: bool = False) -> None:
    """Run every kernel of a precision once, on this rank alone, to compile it or load it."""
    engine = Engine(Domain((4, 4, 4, 4), ALONE), mixed)
    system = GaugeSystem(engine, 0, SectorDefinition(Flow(0.1, 0.1), 0.5))
    hmc = Hmc(INTEGRATORS["leapfrog"], 0.1, 1)
    hmc.update(system.phase_space, 0.0, FixedBeta(6.0), Stream(0), 0, metropolis=False)
    system.phase_space.reading(0.0, accepted=True)
    Heatbath(1).block(system.sweeper, 0.0, FixedBeta(6.0), Stream(0), range(1))
    if biased:
        system.short_charge.push(lambda _: 1.0)
    system.check()
    system.observe(0.0)
