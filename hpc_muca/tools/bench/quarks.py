"""The quarks' work to time: an iteration of the solver in each precision, and a trajectory."""

from functools import partial

import numpy as np

from hpc_muca.actions.staggered import QuarkEngine
from hpc_muca.dynamics.hmc import ForceCosts, Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.quarks import QuarkWorkspace
from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.qcd.system import QcdSystem
from hpc_muca.tools.bench.subjects import BETA, Specimen, Subject

_MASS = 0.1  # in lattice units
_RESIDUAL = 1e-6  # the tolerance of the solution whose iterations are timed
_SEA = SeaQuarks([Flavour(2, (), [_MASS])])
_TRAJECTORY = Hmc(INTEGRATORS["omf2"], 0.75, 10, forces=ForceCosts(quarks=1.0, gauge_steps=1))
_ITERATION = 72  # multiply-adds per link: two hops, each with a matrix on a vector


def quark_subjects(specimen: Specimen) -> dict[str, Subject]:
    """Return the work of two flavours on the specimen's field, which is not changed. Collective."""
    quarks = QuarkEngine(specimen.engine, _SEA)
    system = QcdSystem(quarks, specimen.engine, 0, specimen.definition)

    def trajectory() -> None:
        np.copyto(system.field.rows, specimen.system.field.rows)
        _TRAJECTORY.update(system, specimen.action, FixedBeta(BETA), Stream(0), 0, metropolis=False)

    def iteration(work: QuarkWorkspace, source: np.ndarray) -> Subject:
        solve = partial(work.solver.solve, source, [_MASS**2], _RESIDUAL)
        return Subject(solve, _ITERATION, source.dtype, pieces=lambda: work.solver.iterations)

    trajectory()  # this leaves links and a source in both workspaces
    return {
        "quark_iteration_double": iteration(quarks.double, quarks.fields[0]),
        "quark_iteration_single": iteration(quarks.fast, quarks.rounded[0]),
        "quark_trajectory_mixed": Subject(trajectory, 0, np.dtype(np.float32)),
    }
