"""A reweighted mean as an `Obs` of pyerrors.

pyerrors finds correlations by matching ensembles, replicas and the numbers of configurations. Here
these are the runs, their walkers, and the positions of the samples in their walker's chain. None of
them depends on which runs were opened together, or on which samples have a value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_muca.analysis.sector_ensemble import OBSERVABLE, SectorEnsemble
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.storage.stored import StoredRun

_SHORTEST_REPLICA = 5  # the fewest samples that pyerrors accepts in a replica
# The spaces set these columns apart from any that a user's function can have.
_WALKER, _POSITION = "pooled walker", "position in chain"


class Replica(NamedTuple):
    """One walker's samples, in the form that pyerrors needs."""

    name: str
    positions: np.ndarray  # the samples' numbers in the chain, counted from 1
    weights: np.ndarray  # the reweighting factors w
    weighted_values: np.ndarray  # w times the observable


def _by_walker(walkers: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each walker, in order."""
    order = np.argsort(walkers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(walkers[order])) + 1)


def numbered(samples: Columns) -> Columns:
    """Add each sample's walker and its position in the chain, before any samples are left out."""
    positions = np.empty(len(samples["walker"]), int)
    for rows in _by_walker(samples["walker"]):
        positions[rows] = np.arange(1, len(rows) + 1)
    return {**samples, _WALKER: samples["walker"], _POSITION: positions}


def _padded(replicas: Sequence[Replica]) -> list[Replica]:
    """Append samples of weight zero, which change no sum, where pyerrors would refuse a replica.

    pyerrors needs five samples in each replica, and the smallest spacing in each must be a multiple
    of the smallest in any. Saved fields need not be spaced so, as blocks vary in length.
    """
    spacings = [
        np.diff(replica.positions).min() if len(replica.positions) > 1 else 0
        for replica in replicas
    ]
    least = min(filter(None, spacings), default=1)
    padded = []
    for replica, spacing in zip(replicas, spacings, strict=True):
        count = max(_SHORTEST_REPLICA - len(replica.positions), 1 if spacing % least else 0)
        further = replica.positions[-1] + least * np.arange(1, count + 1)
        padded.append(
            Replica(
                replica.name,
                np.append(replica.positions, further),
                np.pad(replica.weights, (0, count)),
                np.pad(replica.weighted_values, (0, count)),
            )
        )
    return padded


def _ensembles(
    samples: SectorEnsemble, beta: float, walkers: Sequence[tuple[StoredRun, int, int]]
) -> list[list[Replica]]:
    """Return the replicas of each run."""
    columns, weights = samples.weighted(beta)
    by_ensemble: dict[str, list[Replica]] = {}
    for rows in _by_walker(columns[_WALKER]):
        run, begun_in, number = walkers[columns[_WALKER][rows[0]]]
        seed, salt = run.record.config.seed, run.record.state.salt
        ensemble = f"seed{seed}_{salt:x}_{samples.ensemble_name(beta)}"
        # A field that was saved twice during a run of rejections is one sample of twice the weight.
        positions, repeats = np.unique(columns[_POSITION][rows], return_inverse=True)
        replica = Replica(
            f"{ensemble}|q{begun_in}w{number}",
            positions,
            np.bincount(repeats, weights[rows]),
            np.bincount(repeats, weights[rows] * columns[OBSERVABLE][rows]),
        )
        by_ensemble.setdefault(ensemble, []).append(replica)
    if all(
        len(replica.positions) < _SHORTEST_REPLICA
        for replicas in by_ensemble.values()
        for replica in replicas
    ):
        raise InputError("no walker has enough samples yet. Let the run go on.")
    return [_padded(replicas) for replicas in by_ensemble.values()]


def as_obs(
    samples: SectorEnsemble, beta: float, walkers: Sequence[tuple[StoredRun, int, int]]
) -> Any:
    """Return Σ w O / Σ w at this coupling as a `pyerrors.Obs`, summed over all runs.

    The samples must have been `numbered`, and `walkers` is what `MergedRuns.walkers` returns.
    """
    try:
        from pyerrors import Obs
    except ImportError:
        raise InputError("pyerrors is not installed. Run pip install pyerrors.") from None
    numerators, denominators = [], []
    for replicas in _ensembles(samples, beta, walkers):
        names = [x.name for x in replicas]
        positions = [x.positions.tolist() for x in replicas]
        count = sum(map(len, positions))
        numerators.append(count * Obs([x.weighted_values for x in replicas], names, idl=positions))
        denominators.append(count * Obs([x.weights for x in replicas], names, idl=positions))
    return sum(numerators) / sum(denominators)
