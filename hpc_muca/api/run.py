"""Stored runs as a notebook sees them: their results, their samples and means over those."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpc_muca.analysis.sector_ensemble import OBSERVABLE, SectorEnsemble
from hpc_muca.api.curves import Curve, continuum_curve, lattice_curve, with_temperatures
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.report.document import document
from hpc_muca.schema.study import SECOND_VOLUME, Label
from hpc_muca.schema.values import expand_home
from hpc_muca.statistics.curve import CorrelatedCurve
from hpc_muca.statistics.notices import Code, Notice
from hpc_muca.storage.fingerprints import disputed_names
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import outer_runs
from hpc_muca.study.centre_sectors import centre_doubts
from hpc_muca.study.conclusion import conclude
from hpc_muca.study.field_names import FieldNames
from hpc_muca.study.longer_runs import with_longer_run
from hpc_muca.study.merging import MergedRuns
from hpc_muca.study.options import number, numbers, read_options
from hpc_muca.study.replicas import as_obs, numbered
from hpc_muca.study.selection import Selection
from hpc_muca.study.user_observables import OnFields, located, saved_rows, with_field_values
from hpc_muca.study.volumes import split_second_volume

Observable = str | np.ndarray | OnFields | Callable[[Mapping[str, np.ndarray]], np.ndarray]
Couplings = float | Sequence[float] | np.ndarray


class Run:
    """One stored run, or several that are analysed together, as of their last checkpoints.

    Get one from `open_run`; the constructor is internal. No method writes to the runs, and none
    needs MPI.

    Z0 and Z1 are the partition functions of the topological sectors Q = 0 and |Q| = 1, which the
    argument `sector` calls 0 and 1. Where Z1/Z0 is small, the susceptibility is χa⁴ = Z1 / (V Z0),
    with V the number of sites.

    `results` and `curve` give the physical results. `samples` and `saved_fields` give the data, and
    `reweight` and `to_pyerrors` average an observable over them. Bad input raises
    `hpc_muca.Failure`.

    For a study, or other runs at several Nt, `results` and `curve` give the continuum limit.
    Samples belong to one lattice, so choose that from `lattices` first.

    Attributes
    ----------
    config : dict
        The first run's configuration, with all defaults filled in.
    lattices : dict of int or str to Run
        The runs on each lattice, by its Nt. A second volume at Nt = 8 has the key "8b".
    """

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._runs = selection.runs
        self._description = self._runs[0].description
        self._nts = sorted({nt for run in self._runs if (nt := _nt(run))})
        self._is_continuum = selection.is_study or len(self._nts) > 1

    @property
    def lattices(self) -> dict[Label, "Run"]:
        """The runs on each lattice that has begun, with their anchors, by rising Nt.

        A second volume comes last, under a key like "8b". A model without a lattice has no entry.
        """
        first, second = split_second_volume(self._selection.with_anchors)
        groups: dict[Label, Sequence[StoredRun]] = {
            nt: [run for run in first if _nt(run) == nt] for nt in self._nts
        }
        if second:
            groups[f"{_nt(second[0])}{SECOND_VOLUME}"] = second
        return {
            label: Run(Selection(outer_runs(runs), runs)) for label, runs in groups.items() if runs
        }

    def _merged(self) -> MergedRuns:
        """Return the runs with their samples pooled, which needs them to share one lattice."""
        if len(self._nts) > 1:
            raise InputError(
                f"samples belong to one lattice, and these runs have Nt = {self._nts}. Choose one, "
                f"as in run.lattices[{self._nts[0]}]."
            )
        return MergedRuns(self._runs)

    @property
    def config(self) -> dict[str, Any]:
        """The first run's configuration, as nested dictionaries with all defaults filled in.

        Times are in seconds. `docs/configuration.md` explains the keys. Changing the dictionary
        does not change the run.
        """
        return self._description.config.model_dump()

    def results(self, **options: Any) -> dict[str, Any]:
        """Analyse the runs, and return what `hpc-muca analyze --json` prints.

        The options are those of that command. All are given by keyword.

        Parameters
        ----------
        beta : float or sequence of float, optional
            The couplings of the table's rows, within the range of the runs. The default is the
            configuration's `beta.report`.
        temperature : float, str or sequence of those, optional
            The rows as values of T/Tc or as texts like "500 MeV", instead of `beta`. A continuum
            limit has by default up to five rows, across the temperatures that all lattices cover.
        reference : float, optional
            The coupling at which the ratio is 1. The default is the configuration's
            `beta.reference`. In the charge method it must be a coupling that was run.
        anchor : sequence of (float, float, float), optional
            Known absolute values on this lattice, each as (β, ln(Z1/Z0), its error). They turn the
            ratios into χ itself, and count in addition to the runs' own anchors. By default there
            are none. In a continuum limit each goes to the lattice whose range holds its β.
        lattice_anchor : sequence of (int, float, float, float), optional
            The same with their lattices named, each as (Nt, β, ln(Z1/Z0), its error). A continuum
            limit needs this form where the ranges of β overlap.
        continuum : bool, optional
            Whether to extrapolate runs at several Nt to the continuum. The default is True for a
            study or other runs at several Nt. A continuum limit cannot be combined with `beta`,
            `reference` or `values`. Lattices that have too few samples yet are left out, with the
            warning code "unfinished". If only one remains, the results are that lattice's own.
        decay_constant : float, optional
            The axion's decay constant f_a in GeV. The default is the configuration's
            `axion.decay_constant`, which is 1e12 unless it was set.
        r0 : float, optional
            The Sommer scale r0 in fm. The default is the configuration's `axion.r0`, which is 0.5
            unless it was set.
        r0_tc : float, optional
            The product r0·Tc, which converts r0/a to T/Tc. The default is the configuration's
            `scale.r0_tc`, or 0.7457 without that key and without quarks.
        scale : str or pathlib.Path, optional
            A file with a table of β and r0/a (see `docs/tables.md`), or "built-in" for the built-in
            scale. The default is the scale of the configuration.
        values : str or pathlib.Path, optional
            A file with a table of values that another code has measured on the saved fields (see
            `docs/observables.md`). Their means appear under "own_observables". By default there is
            none.

        Returns
        -------
        dict
            The contents of results.json, whose keys `docs/files.md` explains. Check "reliable" and
            "warnings" in it, because this method does not issue them as Python warnings.

        Raises
        ------
        hpc_muca.Failure
            If an option cannot be used, if the runs have too few samples, or if they cannot be
            analysed together. Runs that differ in their scale or axion keys are refused, unless
            `scale`, `r0_tc`, `r0` or `decay_constant` says which value to use.
        TypeError
            If an option is unknown.
        """
        options = {"continuum": self._is_continuum} | options
        selection = self._selection
        return document(
            conclude(selection.with_anchors, read_options(**options), selection.progress)
        )

    def curve(
        self, beta: Couplings | None = None, absolute: bool = False, *, temperature: Any = None
    ) -> Curve:
        """Return the ratio Z1/Z0 against β, or its continuum limit against T, as a logarithm.

        Parameters
        ----------
        beta : float or sequence of float, optional
            The couplings. By default they are closely spaced across the whole range. A continuum
            limit has none.
        absolute : bool, default False
            If False, return ln_ratio, which is ln(Z1/Z0) less its value at the reference coupling.
            Of joined runs, it covers only the first one's range. If True, return ln(Z1/Z0) itself,
            across all runs. That needs an anchor or a run of the charge method.

            For a study, or other runs at several Nt, False gives the continuum limit of
            ln[χ(T)/χ(T₀)], where T₀ is the lowest temperature that all lattices cover. True gives
            that of ln(χ/Tc⁴). The covariance of a limit includes its systematic errors.
        temperature : float, str or sequence of those, optional
            The points as values of T/Tc or as texts like "500 MeV", instead of `beta`.

        Returns
        -------
        Curve
            The couplings and temperatures, the values and their covariance.

        Raises
        ------
        hpc_muca.Failure
            If the runs give no such curve, if a point lies outside it, if the runs have too few
            samples, or if they cannot be analysed together.

        Warns
        -----
        UserWarning
            If the errors cannot be trusted, or a study is not finished. Each warning of the
            analysis is then issued.
        """
        options = read_options(temperature=temperature)
        if beta is not None and (self._is_continuum or temperature is not None):
            raise InputError(
                "a continuum limit has no β. Give temperature, or choose one of run.lattices."
                if self._is_continuum
                else "beta and temperature both give the points. Keep one."
            )
        if self._is_continuum:
            curve, conclusion = continuum_curve(self._selection, options, absolute)
        else:
            betas = None if beta is None else numbers(beta, "beta")
            curve, conclusion = lattice_curve(
                self._selection, replace(options, betas=betas), absolute
            )
        codes = {warning.code for warning in conclusion.warnings}
        if not conclusion.reliable or Code.UNFINISHED in codes:
            _warn(conclusion.warnings)
        return curve

    def samples(self, sector: int | None = None) -> dict[str, np.ndarray]:
        """Return the production samples, as they were made and without any reweighting.

        A sample is the end of a block of updates. The samples of merged runs follow one another.

        Parameters
        ----------
        sector : {0, 1}, optional
            0 for Q = 0, or 1 for |Q| = 1. Leave it at its default of None for the charge method and
            for a run without a constraint, whose chains belong to no sector. Other runs need it.

        Returns
        -------
        dict of str to numpy.ndarray
            An array for each column, with one entry per sample, in the order in which they were
            made. `docs/files.md` explains the columns. Merged runs have only the columns that they
            share, and so none for a name that stands for different functions.

        Raises
        ------
        hpc_muca.Failure
            If `sector` does not suit the run, if that sector has no production samples, or if the
            runs cannot be merged.
        """
        merged = self._merged()
        is_free = not self._description.chain_settings.keeps_sectors
        if sector not in ((None,) if is_free else (0, 1)):
            remedy = "belong to no sector. Leave it out" if is_free else "need a sector, 0 or 1"
            raise InputError(f"the samples of {merged.name} {remedy}.")
        if not merged.run_sectors(sector):
            if sector == 0 and 0 not in self._description.sectors:
                raise InputError(
                    f"{merged.name} has no Q = 0 chain. To add one, resume it with "
                    "local.cross_check: true."
                )
            raise InputError(f"{merged.name} has no production samples yet.")
        return dict(merged.pooled(sector)[0])

    def saved_fields(self, sector: int | None = None) -> dict[Path, int]:
        """Return the gauge fields that the key `save.every` has written.

        Measure them with any code, and give `reweight` a dictionary from these paths to the values.

        Parameters
        ----------
        sector : {0, 1}, optional
            0 for Q = 0, or 1 for |Q| = 1. Leave it at its default of None for the charge method and
            for a run without a constraint, whose chains belong to no sector. Other runs need it.

        Returns
        -------
        dict of pathlib.Path to int
            The path of each field, and its row in `samples(sector)`. It is empty if none was saved.

        Raises
        ------
        hpc_muca.Failure
            In the same cases as `samples`.
        """
        return saved_rows(self._merged(), sector, self.samples(sector))

    def _values(self, observable: Observable, samples: Columns) -> np.ndarray:
        """Return one value for each sample, from a column's name, a function or an array."""
        if not isinstance(observable, str):
            values = np.asarray(observable(samples) if callable(observable) else observable)
        elif observable in samples:
            values = samples[observable]
        elif observable in disputed_names(self._runs):
            raise InputError(
                f"{observable} is not the same function in all these runs. Open only those "
                "that share one."
            )
        else:
            raise InputError(
                f"there is no column {observable!r}. Choose from {', '.join(samples)}."
            )
        if values.shape != samples["action"].shape or values.dtype.kind not in "biuf":
            raise InputError(
                f"an observable needs {len(samples['action'])} real numbers, one per sample."
            )
        return values.astype(float)

    def _ensemble(self, observable: Observable, sector: int | None) -> SectorEnsemble:
        """Return the ensemble that averages this observable."""
        merged = self._merged()
        begun_in = merged.begun_in(sector)
        samples = self.samples(begun_in)
        if isinstance(observable, Mapping):
            values = located(observable, FieldNames(self._runs))
            columns = with_field_values(
                numbered(samples), saved_rows(merged, begun_in, samples), values
            )
        else:
            columns = {**numbered(samples), OBSERVABLE: self._values(observable, samples)}
        depending_on_beta = self._description.theory.observables.depending_on_beta
        function = depending_on_beta.get(observable) if isinstance(observable, str) else None
        return merged.analyser.observable_ensemble(columns, sector, function).with_true_masses()

    def reweight(self, observable: Observable, beta: Couplings, sector: int | None = None) -> Curve:
        """Return the mean of an observable at these couplings, with its jackknife covariance.

        Parameters
        ----------
        observable : str, numpy.ndarray, callable or dict
            What to average, in one of four forms:

            - the name of a column of `samples`, such as "plaquette";
            - an array with one real number for each sample;
            - a function that takes the dictionary of `samples` and returns such an array;
            - a dictionary from the paths of `saved_fields` to values. Only the samples of those
              fields are then averaged, and two or more are needed.
        beta : float or sequence of float
            The couplings, within the run's range. The slope and charge methods allow only the
            couplings that they ran at.
        sector : {0, 1}, optional
            0 for Q = 0, or 1 for |Q| = 1. A run without a constraint needs the default of None. In
            the charge method, None averages over all sectors. Other runs need a sector.

        Returns
        -------
        Curve
            The couplings, the means and their covariance.

        Raises
        ------
        hpc_muca.Failure
            If the observable, a coupling or the sector does not suit the run, if there are too few
            samples, or if the runs cannot be merged.

        Warns
        -----
        UserWarning
            For each reason not to trust the errors.
        """
        betas = numbers(beta, "beta")
        estimate, doubts = self._ensemble(observable, sector).observable_means(betas)
        _warn([*with_longer_run(doubts, self._runs), *centre_doubts(self._runs)])
        curve = CorrelatedCurve(np.array(betas), estimate.values, estimate.covariance)
        return with_temperatures(curve, self._selection)

    def to_pyerrors(self, observable: Observable, beta: float, sector: int | None = None) -> Any:
        """Return the same mean as `reweight`, at one coupling, as an observable of pyerrors.

        Each run and sector is an ensemble, as is each coupling of the slope and charge methods.
        Each walker is a replica, and each sample has its number in its walker's chain. So pyerrors
        knows the correlations of any two results, whichever runs and fields they use.

        Parameters
        ----------
        observable : str, numpy.ndarray, callable or dict
            What to average, in any of the forms that `reweight` takes.
        beta : float
            The coupling, within the run's range. The slope and charge methods allow only the
            couplings that they ran at.
        sector : {0, 1}, optional
            0 for Q = 0, or 1 for |Q| = 1. A run without a constraint needs the default of None. In
            the charge method, None averages over all sectors. Other runs need a sector.

        Returns
        -------
        pyerrors.Obs
            The mean. Call its `gamma_method` to compute its error.

        Raises
        ------
        hpc_muca.Failure
            If pyerrors is not installed, if no walker has five samples yet, or in the same cases as
            `reweight`.
        """
        merged = self._merged()
        walkers = merged.walkers(merged.begun_in(sector))
        return as_obs(self._ensemble(observable, sector), number(beta, "beta"), walkers)


def _nt(run: StoredRun) -> int | None:
    """Return the time extent of a run's lattice, or None for a model without one."""
    lattice = run.record.config.lattice
    return lattice[0] if lattice else None


def _warn(notices: Sequence[Notice]) -> None:
    """Issue each notice as a `UserWarning` that points at the caller of the public method."""
    for notice in notices:
        warnings.warn(notice.text, stacklevel=3)


def open_run(directory: str | os.PathLike[str], *more: str | os.PathLike[str]) -> Run:
    """Open a run or a study, whether it is finished, still running or archived.

    Parameters
    ----------
    directory : str or os.PathLike
        The directory of a run, or of a study or other folder of runs. A leading ~ is expanded.
    *more : str or os.PathLike
        Further directories, by default none. As in `hpc-muca analyze`, runs that differ only in
        their seed and algorithm are merged, and other runs on the same lattice are joined into one
        curve by their absolute values.

    Returns
    -------
    Run
        All the runs, with their anchors, as of their last checkpoints. Open them again to see any
        later samples.

    Raises
    ------
    hpc_muca.Failure
        If a directory holds no run that can be read.

    Warns
    -----
    UserWarning
        If a checkpoint or some samples are damaged, or if an anchor cannot be read.

    Examples
    --------
    >>> run = hpc_muca.open_run("runs/demo")
    >>> curve = run.curve()
    >>> plaquette = run.reweight("plaquette", curve.beta, sector=1)
    """
    paths = [expand_home(path) for path in (directory, *more)]
    return Run(Selection.open(paths, warnings.warn))
