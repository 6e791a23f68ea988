"""Internal home of the Python API. Import its names from `hpc_muca` itself."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.analysis.sector_ensemble import OBSERVABLE, SectorEnsemble
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.report.document import document
from hpc_muca.schema.values import expand_home
from hpc_muca.statistics.notices import Notice
from hpc_muca.storage.collection import is_study, runs_in
from hpc_muca.storage.fingerprints import disputed_names
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import with_anchors
from hpc_muca.study.centre_sectors import centre_doubts
from hpc_muca.study.conclusion import conclude
from hpc_muca.study.field_names import FieldNames
from hpc_muca.study.joining import conclude_lattice
from hpc_muca.study.merging import MergedRuns
from hpc_muca.study.options import number, numbers, read_options
from hpc_muca.study.own_observables import OnFields, located, saved_rows, with_field_values
from hpc_muca.study.replicas import as_obs, numbered

Observable = str | np.ndarray | OnFields | Callable[[Mapping[str, np.ndarray]], np.ndarray]
Couplings = float | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Curve:
    """Values at some couplings. They share their samples, so fits need the covariance."""

    beta: np.ndarray
    value: np.ndarray
    covariance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


class Run:
    """One run, or several, as of their last checkpoints. Get one from `open_run`.

    Bad input raises `hpc_muca.Failure`. Errors that cannot be trusted come with a `UserWarning`.
    """

    def __init__(self, runs: list[StoredRun], *, _is_study: bool = False) -> None:
        self._runs, self._description, self._is_study = runs, runs[0].description, _is_study
        self._all = with_anchors(runs, warnings.warn)

    @property
    def config(self) -> dict[str, Any]:
        """The first run's resolved configuration, with times in seconds."""
        return self._description.config.model_dump()

    def results(self, **options: Any) -> dict[str, Any]:
        """What `analyze --json` prints.

        The options are that command's: `beta`, `temperature`, `reference`, `anchor` (a list of
        triples), `continuum`, `decay_constant`, `r0`, `r0_tc`, `scale` and `values`. Runs that
        differ in their scale or axion keys are refused, unless these options name what to use.
        """
        options = {"continuum": self._is_study} | options
        return document(conclude(self._all, read_options(**options)))

    def curve(self, beta: Couplings | None = None, absolute: bool = False) -> Curve:
        """ln_ratio, or ln(Z1/Z0) if `absolute`: at these couplings, or all across the range."""
        betas = None if beta is None else numbers(beta, "beta")
        found = conclude_lattice(self._all, read_options(beta=betas))
        if not (curve := found.absolute_curve if absolute else found.analysis.curve):
            remedy = "Add an anchor." if absolute else "For the charge method, set absolute=True."
            raise InputError(f"{self._runs[0].directory} gives no such curve. {remedy}")
        for outside in (beta for beta in betas or () if not curve.covers(beta)):
            raise InputError(
                f"β = {outside:.6g} is outside the first run's range. Joined runs share only "
                "their absolute curve: set absolute=True."
            )
        if not found.reliable:
            _warn(found.warnings)
        curve = curve.at(betas) if betas else curve
        return Curve(curve.points, curve.values, curve.covariance)

    def samples(self, sector: int | None = None) -> dict[str, np.ndarray]:
        """The production samples, by column, in the order in which they were made.

        Give the sector, 0 or 1, except for the charge method and for a run without a constraint,
        whose chains belong to none. `docs/files.md` explains the columns. Merged runs have only
        the columns that they share, and so none for a name that stands for different functions.
        """
        merged, is_free = MergedRuns(self._runs), not self._description.chains.holds_sectors
        if sector not in ((None,) if is_free else (0, 1)):
            remedy = "belong to no sector. Leave it out" if is_free else "need a sector, 0 or 1"
            raise InputError(f"the samples of {merged.name} {remedy}.")
        if not merged.chains(sector):
            if sector == 0 and 0 not in self._description.sectors:
                raise InputError(
                    f"{merged.name} has no Q = 0 chain. To add one, resume it with "
                    "local.cross_check: true."
                )
            raise InputError(f"{merged.name} has no production samples yet.")
        return dict(merged.pooled(sector)[0])

    def saved_fields(self, sector: int | None = None) -> dict[Path, int]:
        """The path of each field that `save.every` has written, and its row in `samples`."""
        return saved_rows(MergedRuns(self._runs), sector, self.samples(sector))

    def _values(self, observable: Observable, samples: Columns) -> np.ndarray:
        """Return one value for each sample, from a column's name, a function or an array."""
        if isinstance(observable, str) and observable not in samples:
            if observable in disputed_names(self._runs):
                raise InputError(
                    f"{observable} is not the same function in all these runs. Open only those "
                    "that share one."
                )
            raise InputError(
                f"there is no column {observable!r}. Choose from {', '.join(samples)}."
            )
        if isinstance(observable, str):
            values = samples[observable]
        else:
            values = np.asarray(observable(samples) if callable(observable) else observable)
        if values.shape != samples["action"].shape or values.dtype.kind not in "biuf":
            raise InputError(
                f"an observable needs {len(samples['action'])} real numbers, one per sample."
            )
        return values.astype(float)

    def _ensemble(self, observable: Observable, sector: int | None) -> SectorEnsemble:
        """Return the ensemble that averages this observable."""
        merged, function = MergedRuns(self._runs), None
        samples = self.samples(begun_in := merged.begun_in(sector))
        if isinstance(observable, Mapping):
            values = located(observable, FieldNames(self._runs))
            columns = with_field_values(
                numbered(samples), saved_rows(merged, begun_in, samples), values
            )
        else:
            columns = {**numbered(samples), OBSERVABLE: self._values(observable, samples)}
        if isinstance(observable, str):
            function = self._description.theory.observables.depending_on_beta.get(observable)
        return merged.analyser.observable_ensemble(columns, sector, function)

    def reweight(self, observable: Observable, beta: Couplings, sector: int | None = None) -> Curve:
        """The mean of an observable at these couplings, with its jackknife covariance.

        The observable is a column's name, an array with one value per sample, a function that
        makes such an array from `samples`, or a dictionary from saved fields to values. The slope
        and charge methods allow only the couplings that they ran at. In the charge method, no
        sector means all of them.
        """
        betas = numbers(beta, "beta")
        estimate, doubts = self._ensemble(observable, sector).observable_means(betas)
        _warn([*doubts, *centre_doubts(self._runs)])
        return Curve(np.array(betas), estimate.values, estimate.covariance)

    def to_pyerrors(self, observable: Observable, beta: float, sector: int | None = None) -> Any:
        """The same mean as a `pyerrors.Obs`, with each walker as a replica. Call its gamma_method.

        Each run and sector is an ensemble, and each sample has its number in its walker's chain.
        So pyerrors knows the correlations of any two results, whichever runs and fields they use.
        """
        merged = MergedRuns(self._runs)
        walkers = merged.walkers(merged.begun_in(sector))
        return as_obs(self._ensemble(observable, sector), number(beta, "beta"), walkers)


def _warn(notices: Sequence[Notice]) -> None:
    for notice in notices:
        warnings.warn(notice.text, stacklevel=3)


def open_run(directory: str | os.PathLike, *more: str | os.PathLike) -> Run:
    """Open a finished or running run or study. Several are merged or joined, as by `analyze`."""
    paths = [expand_home(path) for path in (directory, *more)]
    runs = [StoredRun.open(place, warnings.warn) for place in runs_in(paths)]
    return Run(runs, _is_study=any(map(is_study, paths)))
