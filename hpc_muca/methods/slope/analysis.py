"""The slope method's analysis: ln_ratio = −∫ D dβ, from D = ⟨S⟩₁ − ⟨S⟩₀ at a few couplings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_muca.analysis.sector_ensemble import SectorEnsemble, SectorSamples
from hpc_muca.analysis.summary import ratio_ensemble
from hpc_muca.methods.ratio import RatioAnalyser
from hpc_muca.methods.slope.sampler import FEWEST_AT_ADDED
from hpc_muca.methods.slope.state import SlopeState
from hpc_muca.physics.samples import Columns, SampleFunction
from hpc_muca.sampling.settings import SECTORS


def _has_enough_samples(samples: Columns, beta: float) -> bool:
    """Return whether a coupling that the run has added can enter the analysis yet."""
    stayed = samples["stayed"][samples["beta"] == beta]
    return len(stayed) >= FEWEST_AT_ADDED and bool(stayed.sum() >= 2)


class SlopeAnalyser(RatioAnalyser[SlopeState]):
    """The analyser of samples at fixed couplings, whose mean actions are integrated over β."""

    @cached_property
    def _couplings(self) -> list[float]:
        """The configured couplings, and the added ones that have enough samples in every sector."""
        added = {beta for state in self.runs.states for beta in state.added}
        for sector in SECTORS:
            if added and self.runs.run_sectors(sector):
                samples = self.runs.pooled(sector)[0]
                added = {beta for beta in added if _has_enough_samples(samples, beta)}
        return sorted({*self.run.sampling.couplings, *added})

    def _with_coverage(
        self, samples: SectorSamples, run_sectors: Sequence[tuple[SlopeState, int]]
    ) -> SectorSamples:
        sectors = [state.sectors[n] for state, n in run_sectors]
        return replace(
            samples,
            couplings=self._couplings,
            burn_in=min(s.least_burn_in or self.run.config.slope.settling for s in sectors),
            unsettled=[beta for sector in sectors for beta in sector.unsettled],
        )

    def observable_ensemble(
        self, columns: Columns, sector: int | None, observable: SampleFunction | None = None
    ) -> SectorEnsemble:
        betas, counts = np.unique(columns["beta"], return_counts=True)
        samples = SectorSamples(sector, columns, couplings=betas[counts > 1].tolist())
        return ratio_ensemble(samples, self.run.grid(), integrand="action")
