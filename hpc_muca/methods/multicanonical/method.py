"""The multicanonical method of arXiv:2103.01069: each sector's chain covers the whole range."""

import math

from hpc_muca.errors import InputError
from hpc_muca.methods.description import Method, RunDescription, Sampling
from hpc_muca.methods.multicanonical.analysis import MulticanonicalAnalyser
from hpc_muca.methods.multicanonical.cost import multicanonical_forecast
from hpc_muca.methods.multicanonical.sampler import MulticanonicalSampler
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.methods.multicanonical.window_sampler import WindowSampler
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact
from hpc_muca.schema.sections import KeyProblem


class MulticanonicalSampling(Sampling[MulticanonicalState]):
    """The multicanonical method's sampling, under one W per sector or under its windows."""

    state_type = MulticanonicalState

    def __init__(self, run: RunDescription) -> None:
        super().__init__(run)
        self.sampler_type = MulticanonicalSampler
        if self.config.weight.windows != 1:
            self.sampler_type = WindowSampler
            self.columns = ("window", "visit")

    def initial_state(self) -> MulticanonicalState:
        """Start Q = 0 at the largest β, near its cold field, and |Q| = 1 at the smallest.

        That is where a caloron survives most easily.
        """
        low, high = self.config.range.min, self.config.range.max
        couplings = [[high, low], [low, high]]
        if self.config.weight.builder == "paper":
            # That builder starts from a parabola through three couplings of the first sector.
            couplings[self.run.sectors[0]].insert(1, math.sqrt(low * high))
        zero, one = (
            MulticanonicalSector.new(self.run.chain_settings, *betas) for betas in couplings
        )
        return MulticanonicalState((zero, one))

    def outline(self) -> list[str]:
        lines = [
            "the multicanonical method replaces βS by a weight W(S), so that a chain wanders "
            "across the range of β, and reweights its samples to each β",
            "its stages are thermalisation, the construction of W, production and analysis",
        ]
        if self.config.weight.windows == 1:
            return [*lines, "a round trip is a passage across the whole range of S and back"]
        return [
            *lines,
            "a wide range of S is cut into overlapping windows, as in umbrella sampling; a round "
            "trip is a passage across one window and back",
        ]

    def borrow(
        self, state: MulticanonicalState, lender: RunDescription, lent: MulticanonicalState
    ) -> None:
        for sector in self.run.sectors:
            builder = state.sectors[sector].builder = lent.sectors[sector].builder
            if not (builder and builder.frozen):
                advice = "" if sector in lender.sectors else " with local.cross_check: true"
                raise InputError(
                    f"that run has not finished its weight W(S) yet. Resume it{advice} first."
                )


def _check(config: Config) -> None:
    """Raise `KeyProblem` if the configuration asks for what this method cannot do."""
    if config.weight.windows != 1 and config.weight.builder == "paper":
        raise KeyProblem(
            "weight.windows",
            "needs a weight W(S) from a scan of β, as the paper's builder crosses the whole range. "
            "Set weight.builder: temperature",
        )


MULTICANONICAL = Method(
    name="multicanonical",
    own_keys=Fact.MULTICANONICAL,
    check=_check,
    sampling=MulticanonicalSampling,
    analyser=MulticanonicalAnalyser,
    forecast=multicanonical_forecast,
    allows_no_constraint=True,
)
