"""The multicanonical method's analysis, which reweights samples that were made under W(S)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpc_muca.analysis.across_range import AcrossRange
from hpc_muca.analysis.sector_ensemble import SectorEnsemble, SectorSamples
from hpc_muca.errors import InputError, TooEarly
from hpc_muca.methods.multicanonical.state import MulticanonicalSector, MulticanonicalState
from hpc_muca.methods.multicanonical.windows import cut_into_windows
from hpc_muca.methods.ratio import RatioAnalyser
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.weight import SplineWeight

RunSector = tuple[MulticanonicalState, int]  # a run's state, and the number of one of its sectors


def _sectors(run_sectors: Sequence[RunSector]) -> list[MulticanonicalSector]:
    return [state.sectors[number] for state, number in run_sectors]


def _builder(sector: MulticanonicalSector) -> Builder:
    """Return the builder of a sector that has samples."""
    assert sector.builder
    return sector.builder


def _weights(sectors: Sequence[MulticanonicalSector]) -> list[SplineWeight]:
    """Return the weights under which these sectors have made their samples, one for each window."""
    return [
        window
        for sector in sectors
        for window in cut_into_windows(_builder(sector).weight, len(sector.place_updates) or 1)
    ]


def _with_windows(samples: SectorSamples, run_sectors: Sequence[RunSector]) -> SectorSamples:
    """Add the weights that MBAR must join. A run without windows counts as one wide window."""
    sectors = _sectors(run_sectors)
    if not any(sector.place_updates for sector in sectors):
        return samples
    if not any(all(sector.place_updates) for sector in sectors):
        raise TooEarly(
            "the walkers have not yet been to every window of S. Let the run go on; hpc-muca "
            "status shows how far it is."
        )
    if len({_builder(sector).weight.mass_map for sector in sectors}) > 1:
        raise InputError(
            "these runs have windows, and their masses follow S by different maps, so they "
            "cannot be joined. Analyse them one by one, and give further seeds weight.reuse."
        )
    weights = _weights(sectors)
    if len(weights) == 1:  # a narrow range has a single window, and nothing to join
        return samples
    burn_in = min(filter(None, (sector.least_burn_in for sector in sectors)))
    return replace(samples, windows=weights, window_burn_in=burn_in)


class MulticanonicalAnalyser(RatioAnalyser[MulticanonicalState]):
    """The analyser of samples that were made under one W per sector, or under its windows."""

    def align(
        self, tables: Sequence[dict[str, np.ndarray]], run_sectors: Sequence[RunSector], number: int
    ) -> None:
        """Shift one chain's W to agree on average with the first chain's, and renumber its windows.

        The windows of all chains are numbered consecutively, as `_with_windows` lists them.
        """
        sectors = _sectors(run_sectors)
        if any(sector.place_updates for sector in sectors):
            samples = tables[0]
            samples.setdefault("visit", np.zeros(len(samples["action"])))
            windows = samples.get("window", np.zeros_like(samples["visit"]))
            samples["window"] = windows + len(_weights(sectors[:number]))
        weight, common = _builder(sectors[number]).weight, _builder(sectors[0]).weight
        offset = float(np.mean([weight.value(s) - common.value(s) for s in common.knots]))
        for table in tables:
            if "weight" in table:
                table["weight"] -= offset

    def _with_coverage(
        self, samples: SectorSamples, run_sectors: Sequence[RunSector]
    ) -> SectorSamples:
        burn_in = min(
            max(walker.burnt for walker in sector.walkers) for sector in _sectors(run_sectors)
        )
        return _with_windows(replace(samples, burn_in=burn_in), run_sectors)

    def _builders(self, sectors: Sequence[int | None]) -> Mapping[int | None, Builder]:
        return {sector: _builder(_sectors(self.runs.run_sectors(sector))[0]) for sector in sectors}

    def observable_ensemble(
        self, columns: Columns, sector: int | None, observable: SampleFunction | None = None
    ) -> SectorEnsemble:
        samples = _with_windows(SectorSamples(sector, columns), self.runs.run_sectors(sector))
        return AcrossRange(samples, self.run.grid(), observable=observable)
