"""SU(3) gauge theory with rooted staggered quarks, as a `Theory`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from hpc_muca.dynamics import costs
from hpc_muca.dynamics.hmc import ForceCosts
from hpc_muca.physics.centre import PHASE
from hpc_muca.physics.flows import StoutSmearing
from hpc_muca.physics.samples import SampleFunction
from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem, Solver
from hpc_muca.theories.qcd import columns
from hpc_muca.theories.theory import ZERO_MODES, Costs, MassTerm, Observables, Theory
from hpc_muca.theories.yang_mills.factory import GaugeSystemFactory
from hpc_muca.theories.yang_mills.theory import yang_mills

if TYPE_CHECKING:
    from hpc_muca.lattice.engine import Engine
    from hpc_muca.theories.yang_mills.system import GaugeSystem

# Rough figures for the cost of the quarks.
_ITERATIONS = 14.0  # the solver's iterations for a force, times the lowest eigenvalue of |m + D|
_POLES = 10  # the number of poles in the rational approximation of a force
_THERMAL_GAP = 0.5  # about the lowest eigenvalue of |D|, times Nt
_STOUT_FORCES = 4  # the cost of smearing and of its chain rule, in units of a plain stout step
_SOURCE_COST = 1.5  # the cost of one noise source, in units of the solutions for a force


def sea_of(config: Config) -> SeaQuarks:
    """Return the sea quarks of a configuration that has some."""
    quarks, solver = config.quarks, config.solver
    assert quarks
    if quarks.line:
        betas, *masses = zip(*quarks.line, strict=True)
    else:
        betas, masses = (), [(mass,) for mass in quarks.masses]
    flavours = [Flavour(n, betas, line) for n, line in zip(quarks.flavours, masses, strict=True)]
    return SeaQuarks(
        flavours, quarks.stout.steps, quarks.stout.rho, solver.sources, solver.most_iterations
    )


class QcdSystemFactory(GaugeSystemFactory):
    """The `SystemFactory` of QCD, whose systems also share the quarks' operators and solvers."""

    def constructor(self, engine: Engine) -> Callable[..., GaugeSystem]:
        """Return a function that makes a `QcdSystem` on this engine."""
        from hpc_muca.actions.staggered import QuarkEngine
        from hpc_muca.theories.qcd.system import QcdSystem

        quarks = QuarkEngine(engine, sea_of(self.config))
        return partial(QcdSystem, quarks, engine, gauge_term=self.gauge_term)

    def compile(self, smearing: StoutSmearing) -> None:
        """Compile with the solver's defaults, as the user's limit is for the run's own fields."""
        usual = QcdSystemFactory(self.config.with_keys({"solver": Solver()}))
        GaugeSystemFactory.compile(usual, smearing)


def _observables(config: Config, sea: SeaQuarks, of_glue: Observables) -> Observables:
    """Add the condensates, the lowest eigenvalues, and what reweighting to other masses needs."""
    sites = math.prod(config.extents)
    terms = [MassTerm(columns.condensate_name(n), f, sites) for n, f in enumerate(sea.flavours)]
    further = [*columns.EIGENVALUES, PHASE] if config.topology.constrained else [PHASE]
    if sea.depends_on_beta:
        further += [columns.CONJUGATE, columns.COUPLING, columns.OFFSET]
    depending_on_beta: dict[str, SampleFunction] = {
        ZERO_MODES: partial(columns.zero_mode_factor, sea)
    }
    for number, term in enumerate(terms):
        if term.flavour.depends_on_beta:
            further += columns.determinant_names(number, term.flavour)
            depending_on_beta[term.column] = partial(
                columns.condensate, number, term.flavour, sites
            )
    return replace(
        of_glue,
        names=(*of_glue.names, *(term.column for term in terms)),
        slow_modes=(*of_glue.slow_modes, terms[0].column, columns.EIGENVALUES[0]),
        further_columns=tuple(further),
        conjugate=columns.CONJUGATE if sea.depends_on_beta else "action",
        depending_on_beta=depending_on_beta,
        mass_terms=terms,
        log_weight=partial(columns.log_weight, sea),
    )


def _costs(config: Config, sea: SeaQuarks, of_glue: Costs) -> Costs:
    """Add a guess of the quarks' cost, which takes each flavour at its lightest."""
    gap = _THERMAL_GAP / config.extents[0]
    solving = costs.ITERATION * sum(
        _ITERATIONS / math.hypot(f.mass_range[0], gap) for f in sea.flavours
    )
    force = solving + len(sea.flavours) * _POLES * costs.ITERATION
    force += sea.stout_steps * _STOUT_FORCES * costs.STOUT_STEP
    memory = 3000  # the bytes per site of the Dirac operators and their solvers
    if sea.stout_steps:
        per_level = 832 if config.update.precision == "double" else 416  # bytes per site
        memory += 1900 + per_level * (sea.stout_steps + 1)
    return Costs(
        degrees_of_freedom=of_glue.degrees_of_freedom,
        forces=ForceCosts(
            gauge=of_glue.forces.gauge,
            quarks=force,
            sites=math.prod(config.extents),
            gauge_steps=config.update.gauge_steps,
        ),
        check=of_glue.check + sea.sources * _SOURCE_COST * solving,
        bytes_per_site=of_glue.bytes_per_site + memory,
    )


def qcd(config: Config) -> Theory:
    """Return the theory of a configuration with quarks, whose masses must cover its range."""
    sea, span = sea_of(config), config.range
    betas = sea.flavours[0].betas
    if betas and not betas[0] <= span.min <= span.max <= betas[-1]:
        raise KeyProblem(
            "quarks.line",
            f"goes from β = {betas[0]:g} to {betas[-1]:g}, and the run from {span.min:g} to "
            f"{span.max:g}. Masses are never extrapolated: add rows, or narrow the range",
        )
    content = "+".join(str(flavour.count) for flavour in sea.flavours)
    label = "QCD with 1 flavour" if content == "1" else f"QCD with {content} flavours"
    glue = yang_mills(config)
    return replace(
        glue,
        label=label,
        matter=label,
        observables=_observables(config, sea, glue.observables),
        costs=_costs(config, sea, glue.costs),
        systems=QcdSystemFactory(config),
        idle_keys={} if sea.stout_steps else {"quarks.stout.rho": "quarks.stout.steps is 0"},
    )
