"""The means of the user's own observables, measured on all samples or on saved fields."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.results import UserMean
from hpc_muca.analysis.sector_ensemble import OBSERVABLE
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns, select
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.fingerprints import definitions
from hpc_muca.storage.saved_fields import saved_fields
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.field_names import FieldNames
from hpc_muca.study.merging import MergedAnalysis, MergedRuns
from hpc_muca.study.options import AnalysisOptions

# Values by the file of their saved field. Its key may be a string or a path.
OnFields = Mapping[str, float] | Mapping[Path, float] | Mapping[str | os.PathLike[str], float]
_LARGEST_VALUE = 1e300  # beyond it, an error or the axis of a plot could overflow


def located(values: OnFields, fields: FieldNames) -> dict[Path, float]:
    """List the user's values under the paths that their fields have in the runs."""
    return dict(zip(fields.paths(values), values.values(), strict=True))


def saved_rows(merged: MergedRuns, begun_in: int | None, samples: Columns) -> dict[Path, int]:
    """Return each saved field's row among the pooled samples, which its action identifies.

    Only the chains that began in the sector `begun_in` count, or all if it is None.
    """
    rows = {action: n for n, action in enumerate(samples["action"].tolist())}
    saved = (
        field for run in merged.runs for field in saved_fields(run.directory, run.record.state)
    )
    return {
        field.path: rows[field.action]
        for field in saved
        if begun_in in (None, field.sector) and field.action in rows
    }


def with_field_values(
    samples: Columns, rows: Mapping[Path, int], values: Mapping[Path, float]
) -> Columns:
    """Return only the samples whose saved fields have a value, with that as their `observable`."""
    pairs = sorted((rows[path], value) for path, value in values.items() if path in rows)
    if len(pairs) < 2 or not np.isfinite(pairs).all():
        raise InputError("finite values on two or more saved fields of this sector are needed.")
    chosen, given = map(np.array, zip(*pairs, strict=True))
    return {**select(samples, chosen), OBSERVABLE: given}


def _unit(values: np.ndarray) -> float:
    """Return a power of two of the size of the largest value.

    Errors come from squares, which overflow above 1e154 and vanish below 1e-162. In this unit they
    do neither, and dividing by a power of two changes no digit.
    """
    if (largest := float(np.abs(values).max())) > _LARGEST_VALUE:
        raise InputError(
            f"its values reach {largest:.1e}, and those above {_LARGEST_VALUE:.0e} are not "
            "averaged. Divide them by a constant."
        )
    return math.ldexp(1, math.frexp(largest)[1])


def _means(
    merged: MergedRuns, samples: Columns, sector: int | None, rows: Sequence[float]
) -> tuple[list[UserMean], list[Notice]]:
    """Average the column `observable` at the rows and along the curve, as far as the method can."""
    run = merged.description
    unit = _unit(samples[OBSERVABLE])
    samples = {**samples, OBSERVABLE: samples[OBSERVABLE] / unit}
    ensemble = merged.analyser.observable_ensemble(samples, sector).with_true_masses()
    configured = run.sampling.couplings
    betas = configured if run.method.runs_at_rows else sorted({*rows, *ensemble.grid.curve})
    # Asking for the configured couplings too refuses values that are missing at one of them.
    means, doubts = ensemble.observable_means(sorted({*configured, *ensemble.couplings(betas)}))
    table = np.transpose(ensemble.interpolated(means, betas)).tolist()
    return [
        UserMean(
            **vars(ensemble.grid.point(beta)),
            sector=sector,
            value=value * unit,
            error=error * unit,
            reliable=not doubts,
        )
        for beta, (value, error) in zip(betas, table, strict=True)
    ], doubts


class _Source(NamedTuple):
    """One observable: its name in the results, its column, and the runs that have measured it."""

    label: str
    column: str
    runs: Sequence[StoredRun]


def _functions(runs: Sequence[StoredRun]) -> tuple[list[_Source], list[Notice]]:
    """Return the user's functions that these runs have measured, and any warnings about them.

    Different functions with the same name are kept apart, and labelled by the seeds of their runs.
    """
    sources, notices = [], []
    for name, groups in definitions(runs).items():
        if len(groups) == 1:
            sources.append(_Source(name, name, groups[0]))
            continue
        for group in groups:
            seeds = ", ".join(map(str, sorted(run.record.config.seed for run in group)))
            sources.append(_Source(f"{name} (seed {seeds})", name, group))
        text = f"{name} is not the same function in all these runs, so each has its own results."
        remedy = "To merge them, give every run the same function in the key observables."
        notices.append(Notice(Code.OWN_OBSERVABLE, text, remedy))
    return sources, notices


def user_observables(
    part: MergedAnalysis, options: AnalysisOptions, has_other_runs: bool
) -> tuple[dict[str, list[UserMean]], list[Notice]]:
    """Average the user's functions, and the table of values that the options may name.

    A function that only some of the runs have measured gets the samples of those. `has_other_runs`
    says that the user has given further runs, to which a field's bare name could refer too.
    """
    runs, results = part.runs, part.analysis.results
    values = {}
    if options.values:
        fields = FieldNames(runs, options.values_folder, has_other_runs)
        values = {name: located(column, fields) for name, column in options.values.items()}
    sources, notices = _functions(runs)
    for name in values:
        if any(name in (source.label, source.column) for source in sources):
            raise InputError(
                f"two of your observables are called {name}. Rename one, or leave it out."
            )
    sources += [_Source(name, name, runs) for name in values]
    all_means = defaultdict[str, list[UserMean]](list)
    rows = [row.beta for row in (results.reference, *results.ratios)]
    for name, column, measured_by in sources:
        merged = MergedRuns(measured_by)
        sectors = SECTORS if merged.description.config.topology.constrained else (None,)
        for sector in (n for n in sectors if merged.run_sectors(merged.begun_in(n))):
            begun_in = merged.begun_in(sector)
            samples, _ = merged.pooled(begun_in)
            try:
                if name in values:
                    saved = saved_rows(merged, begun_in, samples)
                    samples = with_field_values(samples, saved, values[name])
                else:
                    samples = {**samples, OBSERVABLE: samples[column]}
                means, doubts = _means(merged, samples, sector, rows)
                all_means[name] += means
                problems = [f"{doubt.finding} Its errors may be too small." for doubt in doubts[:1]]
                remedy = "Measure it on more fields, from a run with a larger production.updates."
            except InputError as error:
                problems = [str(error)]
                remedy = "Once that is put right, run hpc-muca analyze again."
            where = name if sector is None else f"{name} in sector {sector}"
            notices += [
                Notice(Code.OWN_OBSERVABLE, f"{where}: {text}", remedy) for text in problems
            ]
    return dict(all_means), notices
