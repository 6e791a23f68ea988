"""Molecular dynamics of a gauge field under a weight W(S).

    H = Σ|π|² + W(S)        dU/dt = π U        dπ/dt = −W′(S) A / 6

In mixed precision the force, and the S inside W′(S), come from a single-precision copy of the
links. That is a fixed function of the links, so the integration stays reversible and preserves
volume. Links, momenta and H are always double, so the Metropolis step keeps HMC exact.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hpc_muca.dynamics.hmc import Force
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import GRADIENT_PER_FORCE, LAPLACIAN_PER_ACTION, Reading, Weight
from hpc_muca.kernels import links, random
from hpc_muca.lattice.checkerboard import Checkerboard
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.smearing import Smearing
from hpc_muca.lattice.workspace import Workspace


class Engine:
    """The workspaces of one domain: `exact` in double, and `fast` in the precision of forces."""

    def __init__(self, domain: Domain, mixed: bool, stout_steps: int = 1) -> None:
        self.domain, self.mixed, self._stout_steps = domain, mixed, stout_steps
        self.exact = Workspace(domain, np.float64)
        # Only the flow uses momenta in single precision, and it never runs inside a trajectory.
        self.fast = Workspace(domain, np.float32, lender=self.exact) if mixed else self.exact
        self.global_links = self.exact.layout.global_links()
        self.buffer = self.new_field().rows  # for whichever chain is in the middle of a block
        self.clear_maps()

    def clear_maps(self) -> None:
        self._map_sums, self._mapped = self.fast.layout.new_sums(2), 0

    def add_to_maps(self, sums: np.ndarray) -> np.ndarray:
        """Count these shares of S and Σ|A|² as those of a state in the block, and pass them on."""
        self._map_sums += sums
        self._mapped += 1
        return sums

    @property
    def mean_maps(self) -> np.ndarray:
        """Of the states since the maps were cleared."""
        return self.fast.layout.maps(self._map_sums / self._mapped)

    def kick_and_move(self, force: np.ndarray, kick: float, step: float) -> None:
        shadow = self.fast.links if self.mixed else None
        links.kick_and_move(self.exact.links, self.exact.momenta, force, shadow, 1.0, kick, step)

    def new_field(self) -> GaugeField:
        return GaugeField(self.exact.layout)

    @cached_property
    def checkerboard(self) -> Checkerboard:
        return Checkerboard(self.fast)

    @cached_property
    def smearing(self) -> Smearing:
        return Smearing(self.fast, self._stout_steps)

    def reading(self, action: float, sums: np.ndarray) -> Reading:
        """From S, and the sums of a force or a sweep. Collective."""
        laplacian = LAPLACIAN_PER_ACTION * (6 * self.domain.volume - action)
        return Reading(
            action, laplacian, GRADIENT_PER_FORCE * float(self.fast.layout.total(sums)[1])
        )


class GaugePhaseSpace:
    """The `dynamics.hmc.PhaseSpace` of one field. Every method is collective."""

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self._engine, self._field = engine, field
        self._pending_kick = 0.0  # applied with the next move, to save a pass over memory

    def begin(self, stream: Stream, update: int) -> None:
        engine = self._engine
        engine.exact.load(self._field)
        if engine.mixed:
            engine.fast.load(self._field)
        random.draw_momenta(engine.exact.momenta, *engine.global_links, stream.key, update)

    def forces(self, weight: Weight) -> list[Force]:
        def gauge_force(step: float) -> None:
            fast = self._engine.fast
            self._force_sums = fast.compute_force()
            action = float(fast.layout.total(self._force_sums)[0])
            self._pending_kick = -step * weight.slope(action) / 6

        return [gauge_force]

    def move(self, step: float) -> None:
        kick, self._pending_kick = self._pending_kick, 0.0
        self._engine.kick_and_move(self._engine.fast.force, kick, step)

    def kinetic_energy(self) -> float:
        return self._engine.exact.square_norm(self._engine.exact.momenta)

    def action(self) -> float:
        return self._engine.exact.action()

    def accept(self) -> None:
        self._engine.exact.store(self._field)

    def reading(self, action: float, accepted: bool) -> Reading:
        fast = self._engine.fast
        if not accepted:  # otherwise the trajectory's last force is the one wanted
            fast.load(self._field)
            self._force_sums = fast.compute_force()
        return self._engine.reading(action, self._engine.add_to_maps(self._force_sums))


class SmearedCharge:
    """The `dynamics.bias.Variable` of one field. Every method is collective."""

    def __init__(self, engine: Engine, field: GaugeField) -> None:
        self._engine, self._field = engine, field

    def value(self) -> float:
        self._engine.fast.load(self._field)
        return self._engine.smearing.charge()

    def push(self, impulse: Callable[[float], float]) -> float:
        smearing = self._engine.smearing
        charge = smearing.charge(keep=True)
        if kick := impulse(charge):
            smearing.differentiate()
            self._engine.kick_and_move(smearing.gradient, -kick / 2, 0.0)
        return charge
