"""The user's own observables across the range, from samples or from saved fields."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpc_muca.analysis.results import OwnMean, Results
from hpc_muca.analysis.views import View
from hpc_muca.errors import InputError
from hpc_muca.methods.registry import method_of
from hpc_muca.physics.samples import Columns
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.statistics import quadrature
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.fingerprints import definitions
from hpc_muca.storage.saved_fields import SavedField, saved_fields
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.field_names import FieldNames
from hpc_muca.study.merging import MergedRuns

OnFields = Mapping[str | os.PathLike, float]


def located(values: OnFields, fields: FieldNames) -> dict[Path, float]:
    """List the user's values under the paths that their fields have in the runs."""
    return dict(zip(fields.paths(values), values.values(), strict=True))


class Chains(NamedTuple):
    """Those of some runs that can be merged, and that began in one sector or in either."""

    runs: Sequence[StoredRun]
    begun_in: int | None
    samples: Columns

    def _saved(self) -> list[SavedField]:
        return [x for run in self.runs for x in saved_fields(run.directory, run.record.state)]

    def saved_rows(self) -> dict[Path, int]:
        """The row of each of their saved fields among the samples."""
        rows = {action: n for n, action in enumerate(self.samples["action"].tolist())}
        own = (x for x in self._saved() if self.begun_in in (None, x.sector) and x.action in rows)
        return {field.path: rows[field.action] for field in own}

    def on_fields(self, found: Mapping[Path, float]) -> Columns:
        """Return the samples whose fields have a value, with that as their `observable`.

        The values are listed under the paths that `located` gives.
        """
        rows = self.saved_rows()
        pairs = sorted((rows[path], value) for path, value in found.items() if path in rows)
        if len(pairs) < 2 or not np.isfinite(pairs).all():
            raise InputError("finite values on two or more saved fields of this sector are needed.")
        chosen, given = map(np.array, zip(*pairs, strict=True))
        return {name: x[chosen] for name, x in self.samples.items()} | {"observable": given}

    def view(self, samples: Columns, sector: int | None) -> View:
        merged = MergedRuns(self.runs)
        return merged.method.view(samples, sector, merged.chains(self.begun_in))


def begun_in(runs: Sequence[StoredRun], sector: int | None) -> int | None:
    """Chains that change sector may be restricted to one, if their samples say where they are."""
    return None if "sector" in method_of(runs[0].record.config).own_columns else sector


def _means(
    runs: Sequence[StoredRun], view: View, sector: int | None, rows: Sequence[float]
) -> tuple[list[OwnMean], list[Notice]]:
    """Between the couplings of the slope method, the errors include that of interpolating."""
    method = method_of(runs[0].record.config)
    betas = sorted({*rows, *method.grid(None, None).curve})
    nodes = sorted({*method.couplings, *view.couplings}) or betas  # a run may have added some
    found, doubts = view.means(nodes)
    values, errors = found.values, found.errors
    if method.couplings and not method.runs_at_rows:
        values, errors = quadrature.interpolated(found, nodes, betas)
        nodes = betas
    means = [
        OwnMean(beta, method.theory.temperature(beta), sector, value, error, not doubts)
        for beta, value, error in zip(nodes, values.tolist(), errors.tolist(), strict=True)
    ]
    return means, doubts


class _Source(NamedTuple):
    """One observable: its name in the results, its column, and the runs that have measured it."""

    label: str
    column: str
    runs: Sequence[StoredRun]


def _functions(runs: Sequence[StoredRun]) -> tuple[list[_Source], list[Notice]]:
    """Different functions of one name are kept apart, and labelled by the seeds of their runs."""
    sources, notices = [], []
    for name, groups in definitions(runs).items():
        if len(groups) == 1:
            sources.append(_Source(name, name, groups[0]))
            continue
        for group in groups:
            seeds = ", ".join(map(str, sorted(run.record.config.seed for run in group)))
            sources.append(_Source(f"{name} (seed {seeds})", name, group))
        text = f"{name} is not the same function in all these runs, so each has its own results."
        notices.append(Notice(Code.OWN_OBSERVABLE, text))
    return sources, notices


def with_own_observables(
    results: Results, runs: Sequence[StoredRun], values: Mapping[str, Mapping[Path, float]]
) -> Results:
    """A function that only some of the runs have measured gets the samples of those."""
    sources, notices = _functions(runs)
    for name in values:
        if any(name in (source.label, source.column) for source in sources):
            raise InputError(
                f"two of your observables are called {name}. Rename one, or leave it out."
            )
    sources += [_Source(name, name, runs) for name in values]
    found = defaultdict[str, list[OwnMean]](list)
    rows = [row.beta for row in (results.reference, *results.ratios)]
    for name, column, some in sources:
        merged = MergedRuns(some)
        sectors = SECTORS if merged.method.config.topology.constrained else (None,)
        for sector in (n for n in sectors if merged.chains(begun_in(some, n))):
            start = begun_in(some, sector)
            chains = Chains(some, start, samples := merged.pooled(start)[0])
            try:
                given = (
                    chains.on_fields(values[name])
                    if name in values
                    else samples | {"observable": samples[column]}
                )
                means, doubts = _means(some, chains.view(given, sector), sector, rows)
                found[name] += means
                problems = [doubt.statement for doubt in doubts[:1]]
            except InputError as error:
                problems = [str(error)]
            where = name if sector is None else f"{name} in sector {sector}"
            notices += [Notice(Code.OWN_OBSERVABLE, f"{where}: {text}") for text in problems]
    return replace(results, own_observables=dict(found) or None).warned(notices)
