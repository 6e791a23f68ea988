"""A whole run of the Gaussian model in memory, through the production sampler and analysis."""

import math
from types import SimpleNamespace

import numpy as np
from launch import TOY

from hpc_muca.analysis.question import Question
from hpc_muca.analysis.results import results
from hpc_muca.analysis.summary import both_sectors, summarise
from hpc_muca.dynamics.update import Reading
from hpc_muca.models.gaussian import GaussianSystem
from hpc_muca.run import preparation
from hpc_muca.run.request import read_request
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.method import Method, initial_state


def exact_ratio(beta, bound=0.6):
    return -11 * math.log(beta) + math.log(
        math.erf(bound * math.sqrt(beta / 2)) / math.erf(bound * math.sqrt(1 / 2))
    )


class Simulation:
    def __init__(self, *assignments, side_by_side=False, path=TOY):
        self.config = config = read_request(path, assignments).config
        self.notes, self.samples, self.side_by_side = [], ([], []), side_by_side
        settings = preparation.settings(config)
        self.method = Method(settings, initial_state(settings), self.notes.append)
        self.systems = [[self.new_system(sector)] for sector in (0, 1)]

    def new_system(self, sector):
        model = self.config.gaussian
        if self.config.couplings:
            return GaussianSystem(model.variables, model.bound, outside=sector == 1)
        bound = model.bound if sector else None
        return GaussianSystem(model.variables + sector * model.extra, bound)

    def clone(self, walkers):
        for sector in self.method.sectors:
            old = self.systems[sector.number]
            if len(old) != walkers:
                states = [next(old[i].pieces())[1] for i in sector.set_walkers(walkers)]
                self.systems[sector.number] = [self.new_system(sector.number) for _ in states]
                for system, state in zip(self.systems[sector.number], states, strict=True):
                    system.fill(state.__getitem__)

    def run(self, walkers=1, until="finished"):
        while self.method.stage != until:
            self.clone(walkers)
            for order in self.method.orders(self.side_by_side):
                blocks = execute(self.systems[order.sector][order.slot], order)
                sink = SimpleNamespace(add=self.samples[order.sector].append)
                self.method.sector(order.sector).digest(order, blocks, sink)
        return self

    def results(self, keep=lambda sample: True):
        span = self.config.range
        question = Question(span.min, span.max, 1.0, span.rows, ["first_square"], lambda _: None)

        def summary(sector, estimator):
            columns, inside = self.columns(sector, keep)
            return summarise(columns, inside, estimator, sector, question, self.config.nodes)

        return results(both_sectors(summary, self.config.estimator), question)

    def columns(self, sector, keep=lambda sample: True):
        samples = [s for s in self.samples[sector] if keep(s)]
        rows = [s._asdict() | s.observables for s in samples]
        names = rows[0].keys() - {"observables", "readings", "shells"}
        table = np.reshape([(n, *r) for n, s in enumerate(samples) for r in s.readings], (-1, 5))
        inside = dict(zip(("sample", *Reading._fields, "weight"), table.T, strict=True))
        inside["sample"] = inside["sample"].astype(int)
        return {name: np.array([row[name] for row in rows]) for name in names}, inside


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
