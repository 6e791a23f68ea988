"""The samples of a run as a table, with one array for each column and one row for each block."""

from collections.abc import Mapping

import numpy as np

Columns = Mapping[str, np.ndarray]


def chain_order(samples: Columns) -> np.ndarray:
    """The rows of the samples, with each walker's visit to a coupling as one run, in order."""
    return np.lexsort([samples[name] for name in ("visit", "walker") if name in samples])


def last_marked(samples: Columns, is_marked: np.ndarray) -> np.ndarray:
    """Return the row of the latest marked sample of each sample's chain, or −1 if it has none."""
    order = chain_order(samples)
    chain = np.stack([samples[name][order] for name in ("walker", "visit") if name in samples])
    is_head = is_marked[order] | np.append(True, (chain[:, 1:] != chain[:, :-1]).any(axis=0))
    heads = np.empty_like(order)
    heads[order] = order[np.flatnonzero(is_head)[np.cumsum(is_head) - 1]]
    return np.where(is_marked[heads], heads, -1)


def last_stayed(samples: Columns) -> np.ndarray:
    """For each sample, the row of the last block of its chain that stayed, or −1 if none has."""
    return last_marked(samples, samples["stayed"].astype(bool))
