"""The multicanonical method's analysis, which reweights samples that were made under W(S)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.across_range import AcrossRange
from hpc_muca.analysis.sector_ensemble import SectorEnsemble, SectorSamples
from hpc_muca.errors import InputError, TooEarly
from hpc_muca.methods.multicanonical.state import MulticanonicalState
from hpc_muca.methods.multicanonical.windows import cut
from hpc_muca.methods.ratio import RatioAnalyser
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.weight import SplineWeight

Chain = tuple[MulticanonicalState, int]  # a run's state, and the number of one of its sectors


def _builder(chain: Chain) -> Builder:
    """Return the builder of a chain that has samples."""
    builder = chain[0].sectors[chain[1]].builder
    assert builder
    return builder


def _weights(chain: Chain) -> tuple[SplineWeight, ...]:
    """Return the weights under which a chain has made its samples, one for each window."""
    return cut(_builder(chain).weight, len(chain[0].sectors[chain[1]].place_updates) or 1)


def _with_windows(samples: SectorSamples, chains: Sequence[Chain]) -> SectorSamples:
    """Add the weights that MBAR must join. A run without windows counts as one wide window."""
    sectors = [state.sectors[n] for state, n in chains]
    if not any(sector.place_updates for sector in sectors):
        return samples
    if not any(all(sector.place_updates) for sector in sectors):
        raise TooEarly(
            "the walkers have not yet been to every window. Let the run go on; status shows how "
            "far it is."
        )
    if len({_builder(chain).weight.mass_map for chain in chains}) > 1:
        raise InputError(
            "these runs have windows, and their masses follow S by different maps, so they "
            "cannot be joined. Analyse them one by one, and give further seeds weight.reuse."
        )
    weights = [weight for chain in chains for weight in _weights(chain)]
    if len(weights) == 1:  # a narrow range has a single window, and nothing to join
        return samples
    burn_in = min(filter(None, (sector.least_burn_in for sector in sectors)))
    return replace(samples, windows=weights, window_burn_in=burn_in)


class MulticanonicalAnalyser(RatioAnalyser[MulticanonicalState]):
    def align(
        self, tables: Sequence[dict[str, np.ndarray]], chains: Sequence[Chain], number: int
    ) -> None:
        """The windows of all chains are also numbered through, as `_with_windows` lists them."""
        if any(state.sectors[n].place_updates for state, n in chains):
            samples, earlier = tables[0], sum(len(_weights(chain)) for chain in chains[:number])
            samples.setdefault("visit", np.zeros(len(samples["action"])))
            samples["window"] = samples.get("window", 0 * samples["visit"]) + earlier
        own, common = _builder(chains[number]).weight, _builder(chains[0]).weight
        offset = float(np.mean([own.value(s) - common.value(s) for s in common.knots]))
        for table in tables:
            if "weight" in table:
                table["weight"] -= offset

    def _with_coverage(self, samples: SectorSamples, chains: Sequence[Chain]) -> SectorSamples:
        burn_in = min(max(w.burnt for w in state.sectors[n].walkers) for state, n in chains)
        return _with_windows(replace(samples, burn_in=burn_in), chains)

    def _builders(self, sectors: Sequence[int | None]) -> Mapping[int | None, Builder]:
        return {sector: _builder(self.runs.chains(sector)[0]) for sector in sectors}

    def observable_ensemble(
        self, columns: Columns, sector: int | None, observable: SampleFunction | None = None
    ) -> SectorEnsemble:
        samples = _with_windows(SectorSamples(sector, columns), self.runs.chains(sector))
        return AcrossRange(samples, self.run.grid(), observable=observable)
