"""Whether a chain with quarks is trapped in a complex centre sector.

Above the transition the Polyakov loop L has a phase near 0 or ±2π/3. Quarks favour the real
sector, but a chain that is in a complex one may stay there for a whole run, and then gives the
condensate and χ of a metastable state. Below the transition, and on a tiny lattice, the phase
wanders in equilibrium, and that is no fault.

Each walker's samples are cut into stretches. A stretch is trapped if its mean L is well above the
noise of a confined field, and its phase keeps close to one of ±2π/3 throughout.
"""

import math

import numpy as np

from hpc_muca.physics.samples import Columns

PHASE = "polyakov_loop_phase"  # the column that holds the phase of L, in radians from −π to π
THIRD_OF_A_TURN = 2 * math.pi / 3

_ABOVE_NOISE = 2.5  # the factor by which a deconfined |L| exceeds that of random links
_ALIGNED = 0.85  # a phase is close to that of its sector if the cosine between them exceeds this
_MOST_STRETCHES = 20  # the largest number of stretches into which a walker's samples are cut
_SHORTEST_STRETCH = 20  # the fewest samples in a stretch, unless the walker has fewer in all
_FEWEST_SAMPLES = 10  # with fewer samples, a confined walker may look trapped by chance
_FREE_RETURNS = 10  # a walker that returns to the real sector so often counts as wandering freely


def centre_sector(phase: float | np.ndarray) -> np.ndarray:
    """Return the n, of −1, 0 and 1, for which 2πn/3 is closest to the phase."""
    return np.asarray(np.rint(phase / THIRD_OF_A_TURN).clip(-1, 1), dtype=int)


def deconfined_loop(spatial_sites: int) -> float:
    """Return the |L| from which a field is clearly deconfined. Random links give 1/(3√sites)."""
    return _ABOVE_NOISE / (3 * math.sqrt(spatial_sites))


def is_trapped(loops: np.ndarray, deconfined: float) -> bool:
    """Return whether these complex Polyakov loops all lie clearly in one complex sector.

    `deconfined` is the |L| that their mean must exceed, as `deconfined_loop` gives it.
    """
    mean = loops.mean()
    sector = centre_sector(np.angle(mean))
    alignment = np.cos(np.angle(loops) - sector * THIRD_OF_A_TURN).mean()
    return bool(sector != 0 and abs(mean) > deconfined and alignment > _ALIGNED)


def _returns_to_real_sector(loops: np.ndarray, deconfined: float) -> int:
    """Return how often a walker's Polyakov loop passes from a complex sector to the real one.

    Fields with a small loop, or on the border between two sectors, count for neither.
    """
    phases = np.angle(loops)
    sectors = centre_sector(phases)
    is_clear = (abs(loops) > deconfined) & (np.cos(phases - sectors * THIRD_OF_A_TURN) > _ALIGNED)
    is_real = sectors[is_clear] == 0
    return int(np.sum(is_real[1:] & ~is_real[:-1]))


def _trapped_samples(loops: np.ndarray, deconfined: float) -> int:
    """Return how many samples of one walker are trapped, from its Polyakov loops in their order."""
    if len(loops) < _FEWEST_SAMPLES:
        return 0
    stretches = np.array_split(loops, np.clip(len(loops) // _SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    count = sum(len(stretch) for stretch in stretches if is_trapped(stretch, deconfined))
    if count < len(loops) / 2 and _returns_to_real_sector(loops, deconfined) >= _FREE_RETURNS:
        return 0
    return count


def trapped_share(samples: Columns, spatial_sites: int) -> float:
    """Return the share of trapped samples, at the coupling or in the window where it is largest."""
    loops = samples["polyakov_loop"] * np.exp(1j * samples[PHASE])
    places = samples.get("beta", samples.get("window", np.zeros(len(loops))))
    deconfined = deconfined_loop(spatial_sites)
    shares = []
    for place in np.unique(places):
        here, walkers = loops[places == place], samples["walker"][places == place]
        trapped = sum(_trapped_samples(here[walkers == n], deconfined) for n in np.unique(walkers))
        shares.append(trapped / len(here))
    return max(shares, default=0.0)
