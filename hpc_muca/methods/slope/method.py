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
from hpc_muca.sampling.tour import tour_count
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.statistics.notices import is_too_short

_MOST_ADDED = 20  # the most couplings that a run may add by itself
_FEWEST_BLOCKS = 60  # the fewest blocks that give a reliable error
_USUAL_BURN_IN = 25  # the updates that a visit discards, however small `slope.settling` is


class SlopeSampling(Sampling[SlopeState]):
    """The slope method's sampling, at `slope.points` couplings and any that the run adds."""

    state_type = SlopeState

    def __init__(self, run: RunDescription) -> None:
        super().__init__(run)
        self.sampler_type = SlopeSampler
        self.columns = ("beta", "visit")
        self.couplings = tuple(self.config.range.steps(self.config.slope.points - 1))

    def initial_state(self) -> SlopeState:
        """Start Q = 0 at the largest β, near its cold field, and |Q| = 1 at the smallest.

        That is where a caloron survives most easily.
        """
        low, high = self.config.range.min, self.config.range.max
        chains = self.run.chain_settings
        state = SlopeState((SectorState.new(chains, high, low), SectorState.new(chains, low, high)))
        for sector in state.sectors:
            sector.place_updates = [0] * len(self.couplings)
        return state

    def outline(self) -> list[str]:
        return [
            "the slope method (fixed-sector integration) measures d ln(Z₁/Z₀)/dβ = ⟨S⟩₀ − ⟨S⟩₁ "
            f"at {len(self.couplings)} couplings, with chains that stay in one sector, and "
            "integrates it over β",
            "its stages are thermalisation, production and analysis",
        ]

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
        note(
            "the integration between the couplings dominates the error, so the run adds the "
            f"coupling β = {beta:.6g}"
        )
        return True


def _check(config: Config) -> None:
    """Raise `KeyProblem` if the configuration asks for what this method cannot do."""
    if config.weight.reuse:
        raise KeyProblem("weight.reuse", "has no meaning in the slope method. Remove it")


def _forecast(run: RunDescription, timings: Timings, error: float) -> Forecast:
    """Forecast a run, which needs no round trips, but settles at each coupling on every tour."""
    chains = chain_costs(run, timings, error, round_trip=lambda _: math.inf)
    per_tour = run.config.slope.points * max(run.config.slope.settling, _USUAL_BURN_IN)
    fewest = _FEWEST_BLOCKS * max(chain.length for chain in chains)
    one_tour = ratio_forecast(run, chains, [per_tour] * len(chains), fewest, per_tour)
    updates = run.config.production.updates or one_tour.updates_for(error)
    shares = run.chain_settings.needs.shares
    settling = [per_tour * tour_count(per_tour, shares[n] * updates) for n in run.sectors]
    return ratio_forecast(run, chains, settling, fewest, per_tour)


SLOPE = Method(
    name="slope",
    own_keys=Fact.SLOPE,
    check=_check,
    sampling=SlopeSampling,
    analyser=SlopeAnalyser,
    forecast=_forecast,
)
