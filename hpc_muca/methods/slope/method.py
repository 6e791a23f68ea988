"""The slope method, or fixed-sector integration: each sector's ⟨S⟩ at a few couplings."""

import math

from hpc_muca.analysis.results import Analysis
from hpc_muca.errors import Note
from hpc_muca.methods.cost import chain_costs, ratio_forecast
from hpc_muca.methods.description import Method, RunDescription, Sampling
from hpc_muca.methods.forecast import Forecast, Timings
from hpc_muca.methods.slope.analysis import SlopeAnalyser
from hpc_muca.methods.slope.sampler import SlopeSampler
from hpc_muca.methods.slope.state import SlopeState
from hpc_muca.sampling.state import SectorState
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.notices import is_too_short

_MOST_ADDED = 20  # couplings
_FEWEST_BLOCKS = 60  # for a reliable error


class SlopeSampling(Sampling[SlopeState]):
    state_type = SlopeState

    def __init__(self, run: RunDescription) -> None:
        super().__init__(run)
        self.sampler_type, self.columns = SlopeSampler, ("beta", "visit")
        self.couplings = tuple(self.config.range.steps(self.config.slope.points - 1))

    def initial_state(self) -> SlopeState:
        """Q = 0 heats up from the cold field. |Q| = 1 starts where a caloron lives most easily."""
        low, high, chains = self.config.range.min, self.config.range.max, self.run.chains
        state = SlopeState((SectorState.new(chains, high, low), SectorState.new(chains, low, high)))
        for sector in state.sectors:
            sector.place_updates = [0] * len(self.couplings)
        return state

    def refine(self, state: SlopeState, analysis: Analysis, note: Note) -> bool:
        """Add a coupling where the quadrature dominates the error of a run that is long enough."""
        beta = analysis.wanted_coupling
        if not beta or is_too_short(analysis.warnings):
            return False
        if beta in state.added or len(state.added) >= _MOST_ADDED:
            return False
        state.added.append(beta)
        for sector in state.sectors:
            sector.place_updates.append(0)
        note(f"the quadrature dominates the error, so the run adds the coupling β = {beta:.6g}")
        return True


def _check(config: Config) -> None:
    if config.weight.reuse:
        raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")


def _forecast(run: RunDescription, timings: Timings, error: float) -> Forecast:
    """The method needs no round trips. Its only preparation is to settle at each coupling."""
    chains, slope = chain_costs(run, timings, error, lambda _: math.inf), run.config.slope
    fewest = _FEWEST_BLOCKS * max(chain.length for chain in chains)
    return ratio_forecast(run, chains, [slope.points * slope.settling] * len(chains), fewest)


SLOPE = Method(
    name="slope",
    own_keys=Fact.SLOPE,
    check=_check,
    sampling=SlopeSampling,
    analyser=SlopeAnalyser,
    forecast=_forecast,
)
