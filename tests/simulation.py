"""A whole run of the Gaussian model in memory, through the production sampler and analysis."""

import math
from types import SimpleNamespace

import numpy as np
from launch import TOY

from hpc_muca.analysis.results import Question, results, summarise
from hpc_muca.analysis.reweighting import Ensemble
from hpc_muca.models.gaussian import GaussianSystem
from hpc_muca.run import preparation
from hpc_muca.run.request import read_request
from hpc_muca.sampling.chain import execute
from hpc_muca.sampling.multicanonical import Multicanonical, initial_state


def exact_ratio(beta, bound=0.6):
    return -11 * math.log(beta) + math.log(
        math.erf(bound * math.sqrt(beta / 2)) / math.erf(bound * math.sqrt(1 / 2))
    )


class Simulation:
    def __init__(self, *assignments, side_by_side=False):
        self.config = config = read_request(TOY, assignments).config
        self.notes, self.samples, self.side_by_side = [], ([], []), side_by_side
        settings = preparation.settings(config)
        self.method = Multicanonical(settings, initial_state(settings), self.notes.append)
        self.systems = [[self.new_system(sector)] for sector in (0, 1)]

    def new_system(self, sector):
        model = self.config.gaussian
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
                self.method.sectors[order.sector].digest(order, blocks, sink)
        return self

    def results(self, keep=lambda sample: True):
        span = self.config.range
        question = Question(span.min, span.max, 1.0, span.rows, ["first_square"], lambda _: None)
        summaries = []
        for sector, samples in enumerate(self.samples):
            rows = [s._asdict() | s.observables for s in samples if keep(s)]
            columns = {k: np.array([row[k] for row in rows]) for k in rows[0] if k != "observables"}
            summaries.append(summarise(Ensemble(columns), sector, question))
        return results(summaries, question)


def pulls(found):
    return [(row["ln_ratio"] - exact_ratio(row["beta"])) / row["error"] for row in found["ratios"]]
