"""The sizes of the calorons, and how Z1 depends on its sector's definition and on zero modes.

The samples show only what a stricter definition would take away from |Q| = 1: a higher threshold on
the charge, or a longer gradient flow. Those fields would join Q = 0, where they are negligible
while Z1 ≪ Z0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.results import DefinitionRow, ShiftRow, SizeRow, ZeroModeShifts
from hpc_muca.analysis.sector_ensemble import SectorEnsemble
from hpc_muca.physics.flows import FLOW_EXTENSION
from hpc_muca.statistics.ensemble import Series
from hpc_muca.statistics.estimate import Estimate
from hpc_muca.theories.theory import ZERO_MODES, SectorRule

NEAR_CUTOFF = 2.5  # the radius, in lattice spacings, below which a caloron cannot be resolved
_TRUSTED_ERROR = 0.25  # with a larger relative error, the zero modes' factor rests on a few fields
_SIZE_BINS = 20  # the bins of the histogram of sizes, which reaches from 0 to 1/T
# The stricter thresholds lie these shares of the way from the usual one to 1.
_RAISED_BY = (0.2, 0.4)


class CaloronSurvey(NamedTuple):
    """What the samples in |Q| = 1 show. Each part is None where they cannot tell."""

    sizes: Sequence[SizeRow] | None = None
    sector_definitions: Sequence[DefinitionRow] | None = None
    zero_modes: ZeroModeShifts | None = None


@dataclass(frozen=True)
class _Survey:
    """Means over the samples in |Q| = 1, from which the parts of a `CaloronSurvey` are made."""

    ensemble: SectorEnsemble
    betas: Sequence[float]  # the couplings of the results, one of which is the reference
    reference: float  # the coupling to which the ratios are relative
    inside: np.ndarray | bool  # which samples are in |Q| = 1

    def _means(self, chosen: np.ndarray, series: Sequence[Series]) -> list[Estimate] | None:
        """Return means over the chosen samples, or None if some coupling has none.

        Each series must be zero in all other samples.
        """
        couplings = self.ensemble.couplings(self.betas)
        share, *totals = self.ensemble.means([1.0 * chosen, *series], couplings)
        return [total.over(share) for total in totals] if share.values.all() else None

    def _shifts(self, factor: Estimate) -> list[ShiftRow]:
        """Return the changes in ln Z1 and in the ratios, if Z1 is multiplied by this factor."""
        # The logarithm is taken to first order in the replicas, one of which may be zero.
        logarithms = np.log(factor.values)
        shift = Estimate(logarithms, logarithms + factor.jackknife / factor.values - 1)
        shift = shift.mapped(self.ensemble.interpolation(self.betas))
        unit = np.eye(len(self.betas))
        of_ratio = shift.mapped(unit - unit[list(self.betas).index(self.reference)])
        return self.ensemble.grid.rows(
            ShiftRow,
            self.betas,
            ln_z1_shift=shift.values,
            ln_z1_shift_error=shift.errors,
            ln_ratio_shift=of_ratio.values,
            ln_ratio_shift_error=of_ratio.errors,
        )

    def sizes(self, nt: int) -> list[SizeRow] | None:
        """Return the mean size and the histogram of the sizes, at each coupling."""
        if (sizes := self.ensemble.samples.columns.get("caloron_size")) is None:
            return None
        edges = np.linspace(0, nt, _SIZE_BINS + 1)
        is_known = np.isfinite(sizes)
        size_bins = np.digitize(sizes, edges[1:-1])
        series = [sizes, sizes < NEAR_CUTOFF, *(size_bins == n for n in range(_SIZE_BINS))]
        if not (means := self._means(is_known, [np.where(is_known, x, 0.0) for x in series])):
            return None
        values = np.transpose([mean.values for mean in means]).tolist()
        errors = np.transpose([mean.errors for mean in means]).tolist()
        return [
            SizeRow(
                **vars(self.ensemble.grid.point(beta)),
                mean_size=value[0],
                mean_size_error=error[0],
                share_near_cutoff=value[1],
                share_near_cutoff_error=error[1],
                edges=edges.tolist(),
                shares=value[2:],
                share_errors=error[2:],
            )
            for beta, value, error in zip(
                self.ensemble.couplings(self.betas), values, errors, strict=True
            )
        ]

    def stricter_definitions(self, rule: SectorRule) -> list[DefinitionRow] | None:
        """Return what two higher thresholds and a longer flow would change."""
        columns = self.ensemble.samples.columns
        thresholds = (
            round(rule.threshold + share * (1 - rule.threshold), 10) for share in _RAISED_BY
        )
        trials = [(rule.flow_time, threshold, columns["charge"]) for threshold in thresholds]
        if "later_charge" in columns:
            later = round(rule.flow_time * (1 + FLOW_EXTENSION), 10)
            trials.append((later, rule.threshold, columns["later_charge"]))
        rows = []
        for flow_time, threshold, charges in trials:
            chosen = self.inside & np.isfinite(charges)
            kept = self._means(chosen, [1.0 * (chosen & (abs(charges) >= threshold))])
            if kept and kept[0].values.all():
                rows.append(DefinitionRow(flow_time, threshold, self._shifts(kept[0])))
        return rows or None

    def zero_modes(self) -> ZeroModeShifts | None:
        """Return what exact zero modes would change. Their factor is NaN outside |Q| = 1."""
        if not (factor := self.ensemble.observables.depending_on_beta.get(ZERO_MODES)):
            return None
        chosen = np.isfinite(factor(self.ensemble.samples.columns, self.reference))
        means = self._means(chosen, [lambda samples, beta: np.nan_to_num(factor(samples, beta))])
        if not means:
            return None
        is_trusted = bool((means[0].errors <= _TRUSTED_ERROR * means[0].values).all())
        return ZeroModeShifts(self._shifts(means[0]), is_trusted)


def survey_calorons(
    ensemble: SectorEnsemble,
    betas: Sequence[float],
    reference: float,
    inside: np.ndarray | bool = True,
) -> CaloronSurvey:
    """Survey the samples that are `inside` |Q| = 1, at these couplings."""
    if not (rule := ensemble.grid.theory.sector_rule):
        return CaloronSurvey()
    survey = _Survey(ensemble, betas, reference, inside)
    return CaloronSurvey(
        survey.sizes(rule.nt), survey.stricter_definitions(rule), survey.zero_modes()
    )
