"""A whole run of the Gaussian model in memory, through the production sampler and analysis."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from launch import TOY
from slow_gaussian import COLUMN, SlowSystem

from hpc_muca.analysis.grid import EvaluationGrid
from hpc_muca.config.request import read_request
from hpc_muca.config.resolving import resolve
from hpc_muca.dynamics.update import ActionDerivatives
from hpc_muca.jobs.extension import Extension
from hpc_muca.lattice.domain import ALONE
from hpc_muca.report.document import document
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.schedule import Teams
from hpc_muca.study.joining import LatticeConclusion
from hpc_muca.study.merging import MergedAnalysis


def exact_ratio(beta, bound=0.6):
    return -11 * math.log(beta) + math.log(
        math.erf(bound * math.sqrt(beta / 2)) / math.erf(bound * math.sqrt(1 / 2))
    )


def with_slow_column(description, slow):
    """The same run, in a theory that reports the slow variables, and may watch them."""
    usual = description.theory.observables
    watched = (COLUMN,) if slow.is_watched else ()
    observables = replace(
        usual, names=(*usual.names, COLUMN), slow_modes=usual.slow_modes + watched
    )
    theory = replace(description.theory, observables=observables)
    return replace(
        description, theory=theory, estimator=replace(description.estimator, theory=theory)
    )


class Simulation:
    """It also stands in for the stored runs that a method analyses."""

    name = "the simulation"

    def __init__(self, *assignments, side_by_side=False, path=TOY, description=None, slow=None):
        description = description or read_request(path, assignments).run
        self.description = with_slow_column(description, slow) if slow else description
        self.slow, self.updates = slow, 0
        self.notes, self.samples, self.side_by_side = [], ([], []), side_by_side
        self.state = self.description.sampling.initial_state()
        self.states = [self.state]
        self.schedule = self.description.sampling.schedule(self.state, self.notes.append)
        self.systems = [[self.new_system(sector)] for sector in (0, 1)]

    def new_system(self, sector):
        factory, smearing = self.description.theory.systems, self.description.sampling.smearing
        system = factory.create(ALONE, [1] * 4, [sector], smearing)[sector]
        return SlowSystem(system, self.slow) if self.slow else system

    def clone(self, walkers):
        for sector in self.schedule.sectors:
            old = self.systems[sector.number]
            if len(old) != walkers and not sector.thermalisation_run:
                states = [next(old[i].pieces())[1] for i in sector.set_walkers(walkers)]
                self.systems[sector.number] = [self.new_system(sector.number) for _ in states]
                for system, state in zip(self.systems[sector.number], states, strict=True):
                    system.fill(state.__getitem__)

    def run(self, walkers=1, until="finished", most_updates=math.inf, teams=None):
        while self.schedule.stage != until and most_updates > 0:
            if len(self.systems[0]) != walkers or len(self.systems[1]) != walkers:
                self.clone(walkers)
            for order in self.schedule.orders(teams or Teams(side_by_side=self.side_by_side)):
                blocks = execute(self.systems[order.sector][order.slot], order)
                most_updates -= order.length * order.blocks
                self.updates += order.length * order.blocks
                sink = SimpleNamespace(add=self.samples[order.sector].append)
                self.schedule.sector(order.sector).digest(order, blocks, sink)
        return self

    def run_to_its_end(self, walkers=1, most_updates=math.inf):
        """Look at the error whenever the planned length is reached, and go on, as a job does."""
        run, sectors = self.description, self.schedule.sectors
        while self.run(walkers, most_updates=most_updates - self.updates).updates < most_updates:
            found = self.conclusion()
            if not Extension(run, self.state, sectors, found, self.notes.append).make():
                break
        return self

    def conclusion(self, keep=lambda sample: True):
        self._keep, run = keep, self.description
        analysis = run.method.analyser(run, self).analyse(run.grid(), run.estimator)
        return LatticeConclusion(
            [MergedAnalysis(run, [], analysis, analysis.warnings)], analysis.warnings
        )

    def results(self, keep=lambda sample: True):
        """As in results.json, from the samples to `keep`."""
        return document(self.conclusion(keep))

    def run_sectors(self, sector):
        return [(self.state, n) for n in (0, 1) if sector in (n, None)]

    def pooled(self, sector, records=None):
        samples = [
            sample._replace(walker=sample.walker + 1000 * n * (sector is None))
            for _, n in self.run_sectors(sector)
            for sample in filter(self._keep, self.samples[n])
        ]
        if not samples:
            return {}, {}
        ends = [s._asdict() | s.observables for s in samples]
        names = ends[0].keys() - {"observables", "schwinger_dyson", "shells"}
        table = np.reshape(
            [(n, *r) for n, s in enumerate(samples) for r in s.schwinger_dyson], (-1, 5)
        )
        inside = dict(zip(("sample", *ActionDerivatives._fields, "weight"), table.T, strict=True))
        inside["sample"] = inside["sample"].astype(int)
        return {name: np.array([row[name] for row in ends]) for name in names}, inside


def bare_grid(low, high, reference, report):
    """For samples that a test makes up."""
    return EvaluationGrid(Simulation().description.theory, low, high, reference, report)


def scale_on(nt, **table):
    """The built-in scale of pure glue, or that of a table with `beta` and `r0_over_a`."""
    keys = {"lattice": [nt, 4, 4, 4], "beta.min": 6, "beta.max": 7}
    return resolve(keys | {f"scale.{key}": column for key, column in table.items()}).theory.scale


def pulls(found, bound=0.6, prefix=""):
    return [
        (row[f"{prefix}ln_ratio"] - exact_ratio(row["beta"], bound)) / row[f"{prefix}error"]
        for row in found["ratios"]
    ]


def assert_standard_normal(values):
    """The limits are three standard deviations of the width of 100 values, and 3.5 of the mean."""
    assert len(values) >= 100
    assert 0.8 < np.std(values) < 1.25
    assert abs(np.mean(values)) < 3.5 / math.sqrt(len(values))
