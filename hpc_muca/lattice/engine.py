"""The memory that the chains of one rank share for their work."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.field import GaugeField
from hpc_muca.lattice.smearing import Smearing
from hpc_muca.lattice.sweeps import Sweeps
from hpc_muca.lattice.workspace import Workspace
from hpc_muca.physics.flows import StoutSmearing


class Engine:
    """The workspaces of one domain: `exact` in double, and `fast` in the precision of forces."""

    def __init__(
        self, domain: Domain, mixed: bool, short_flow: StoutSmearing | None = None
    ) -> None:
        self.domain, self.mixed, self._short_flow = domain, mixed, short_flow or StoutSmearing()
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

    def new_field(self) -> GaugeField:
        return GaugeField(self.exact.layout)

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps(self.fast)

    @cached_property
    def smearing(self) -> Smearing:
        return Smearing(self.fast, self._short_flow)
