"""The samples of a run as a table, with one array for each column and one row for each block.

In this module a chain is all samples of one walker or, where walkers move between couplings or
windows, the samples of one walker's visit to one of them.
"""

from collections.abc import Callable, Mapping

import numpy as np

Columns = Mapping[str, np.ndarray]  # the values of each column, by its name
# It returns one value for each of some samples, which may depend on the coupling that it is given.
SampleFunction = Callable[[Columns, float], np.ndarray]


def select(samples: Columns, rows: np.ndarray | slice) -> Columns:
    """Return some rows of a table."""
    return {name: values[rows] for name, values in samples.items()}


def chain_order(samples: Columns) -> np.ndarray:
    """Return the row numbers sorted by walker and visit, with each chain whole and in order."""
    return np.lexsort([samples[name] for name in ("visit", "walker") if name in samples])


def chain_starts(samples: Columns) -> np.ndarray:
    """Return the rows at which a new chain begins, in samples that are sorted by chain."""
    chain = np.stack([samples[name] for name in ("walker", "visit") if name in samples])
    return np.flatnonzero(np.append(True, (chain[:, 1:] != chain[:, :-1]).any(axis=0)))


def last_marked(samples: Columns, is_marked: np.ndarray) -> np.ndarray:
    """Return, for each sample, the row of the latest marked sample of its chain up to that one.

    A marked sample gets its own row, and one with no marked sample before it gets −1.
    """
    order = chain_order(samples)
    chain = np.stack([samples[name][order] for name in ("walker", "visit") if name in samples])
    # A head is a sample that is marked or that begins a chain. Each sample gets its latest head.
    is_head = is_marked[order] | np.append(True, (chain[:, 1:] != chain[:, :-1]).any(axis=0))
    heads = np.empty_like(order)
    heads[order] = order[np.flatnonzero(is_head)[np.cumsum(is_head) - 1]]
    return np.where(is_marked[heads], heads, -1)


def last_accepted(samples: Columns) -> np.ndarray:
    """Return, for each sample, the row of its chain's latest block that the sector check accepted.

    An accepted block gets its own row, and one with no accepted block before it gets −1.
    """
    return last_marked(samples, samples["stayed"].astype(bool))
