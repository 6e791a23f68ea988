"""The memory in which the chains of one rank work with their quarks."""

from __future__ import annotations

import numpy as np

from hpc_muca.lattice.dirac import Dirac
from hpc_muca.lattice.solver import Solver
from hpc_muca.lattice.stout import Stout
from hpc_muca.lattice.workspace import Workspace
from hpc_muca.physics.sea_quarks import SeaQuarks


class QuarkWorkspace:
    """The operator on the smeared links of a workspace. Every method is collective."""

    def __init__(self, source: Workspace, sea: SeaQuarks, most_shifts: int = 1) -> None:
        self._source = source
        self._stout = Stout(source, [sea.rho] * sea.stout_steps) if sea.stout_steps else None
        self.dirac = Dirac(source.layout)
        self.solver = Solver(self.dirac, most_shifts, sea.most_iterations)

    def load(self, for_force: bool = False) -> None:
        if self._stout:
            self._stout.smear(keep=for_force)
        self.dirac.load((self._stout.work if self._stout else self._source).links)

    def pulled_back(self, gradient: np.ndarray) -> np.ndarray:
        """What the operator has added to a gradient, as one in the links of the workspace."""
        gradient = self.dirac.gathered(gradient)
        if self._stout:
            self._stout.pull_back(gradient, central=True)
        return gradient
