"""A reweighted mean as an `Obs` of pyerrors.

pyerrors finds correlations by matching ensembles, replicas and the numbers of configurations. Here
these are the runs, their walkers, and the places of the samples in their walker's chain. None of
them depends on which runs were opened together, or on which samples have a value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_muca.analysis.sector_ensemble import OBSERVABLE, SectorEnsemble
from hpc_muca.errors import InputError
from hpc_muca.physics.samples import Columns
from hpc_muca.storage.stored import StoredRun

_SHORTEST_REPLICA = 5  # as pyerrors demands
# The spaces set these columns apart from any that a user's function can have.
_WALKER, _PLACE = "pooled walker", "place in chain"


class Replica(NamedTuple):
    name: str
    places: np.ndarray
    weights: np.ndarray
    weighted_values: np.ndarray


def _by_walker(walkers: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each walker, in order."""
    order = np.argsort(walkers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(walkers[order])) + 1)


def numbered(samples: Columns) -> Columns:
    """Add each sample's walker and its place in the chain, before any samples are left out."""
    places = np.empty(len(samples["walker"]), int)
    for rows in _by_walker(samples["walker"]):
        places[rows] = np.arange(1, len(rows) + 1)
    return {**samples, _WALKER: samples["walker"], _PLACE: places}


def _padded(replicas: Sequence[Replica]) -> list[Replica]:
    """Append samples of weight zero, which change no sum, where pyerrors would refuse a replica.

    It needs five samples in each, and each one's smallest spacing must be a multiple of the least.
    Saved fields need not have that, as the blocks of a chain vary in length.
    """
    spacings = [np.diff(x.places).min() if len(x.places) > 1 else 0 for x in replicas]
    least = min(filter(None, spacings), default=1)
    found = []
    for replica, spacing in zip(replicas, spacings, strict=True):
        count = max(_SHORTEST_REPLICA - len(replica.places), 1 if spacing % least else 0)
        further = replica.places[-1] + least * np.arange(1, count + 1)
        found.append(
            Replica(
                replica.name,
                np.append(replica.places, further),
                np.pad(replica.weights, (0, count)),
                np.pad(replica.weighted_values, (0, count)),
            )
        )
    return found


def _ensembles(
    samples: SectorEnsemble, beta: float, walkers: Sequence[tuple[StoredRun, int, int]]
) -> list[list[Replica]]:
    """Return the replicas of each run."""
    columns, weights = samples.weighted(beta)
    found: dict[str, list[Replica]] = {}
    for rows in _by_walker(columns[_WALKER]):
        run, begun_in, number = walkers[columns[_WALKER][rows[0]]]
        seed, salt = run.record.config.seed, run.record.state.salt
        ensemble = f"seed{seed}_{salt:x}_{samples.ensemble_name(beta)}"
        # A field that was saved twice during a run of rejections is one sample of twice the weight.
        places, where = np.unique(columns[_PLACE][rows], return_inverse=True)
        replica = Replica(
            f"{ensemble}|q{begun_in}w{number}",
            places,
            np.bincount(where, weights[rows]),
            np.bincount(where, weights[rows] * columns[OBSERVABLE][rows]),
        )
        found.setdefault(ensemble, []).append(replica)
    if all(len(x.places) < _SHORTEST_REPLICA for replicas in found.values() for x in replicas):
        raise InputError("no walker has enough samples yet. Let the run go on.")
    return [_padded(replicas) for replicas in found.values()]


def as_obs(
    samples: SectorEnsemble, beta: float, walkers: Sequence[tuple[StoredRun, int, int]]
) -> Any:
    """Return Σ w O / Σ w over all runs, for samples that were `numbered`."""
    try:
        from pyerrors import Obs
    except ImportError:
        raise InputError("pyerrors is not installed. Run pip install pyerrors.") from None
    numerators, denominators = [], []
    for replicas in _ensembles(samples, beta, walkers):
        names, places = [x.name for x in replicas], [x.places.tolist() for x in replicas]
        count = sum(map(len, places))
        numerators.append(count * Obs([x.weighted_values for x in replicas], names, idl=places))
        denominators.append(count * Obs([x.weights for x in replicas], names, idl=places))
    return sum(numerators) / sum(denominators)
