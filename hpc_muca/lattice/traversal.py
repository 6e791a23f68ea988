"""The order in which kernels visit sites, and what to fetch from memory ahead of them.

A vector site holds 4.6 kB of links at 512 bits, so even a large cache keeps only a few hundred.
Sites are therefore visited in narrow columns along time. The processor cannot foresee that order,
so a kernel is given a list of the links that it is about to need for the first time.
"""

from __future__ import annotations

import numpy as np

_COLUMN = (2, 4, 4)  # sites across x, y and z
_REMEMBERED = 48  # a link that was read within so many sites is taken to be in cache
_AHEAD = 8  # sites


def site_order(cell: np.ndarray) -> np.ndarray:
    """The coordinates of a cell's sites, in the order of their visits."""
    sites = np.indices(tuple(cell)).reshape(4, -1).T
    keys = np.concatenate([sites[:, 1:] // _COLUMN, sites], axis=1)
    return sites[np.lexsort(keys.T[::-1])]


def fetch_list(reads: np.ndarray, elements: int, per_site: int) -> np.ndarray:
    """For each site the links to prefetch, given the links that each site reads.

    The new links of each run of sites are spread evenly over the run before it.
    """
    fetches = np.repeat(reads[:, 0], per_site)  # the places left over name a link that is at hand
    last_read = np.full(elements, -_REMEMBERED - _AHEAD)
    room = _AHEAD * per_site
    for site in range(0, len(reads), _AHEAD):
        needed = reads[site : site + _AHEAD].ravel()
        new = np.unique(needed[last_read[needed] < site - _REMEMBERED])[:room]
        last_read[needed] = site
        if site and len(new):
            fetches[(site - _AHEAD) * per_site + np.arange(len(new)) * room // len(new)] = new
    return fetches.reshape(-1, per_site)
