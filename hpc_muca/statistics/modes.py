"""The slow modes of a set of chains, and the bias that they keep from the chains' start.

A slow mode that couples weakly to S hides in the noise of S's own autocorrelation function, and
still adds to its error. So the columns that are likely to be slow are *watched*: their own
autocorrelations are measured, and the slowest sets the length of the bins.

The *memory* of a mode is the correlation of its values in successive samples. The *lag* is the bias
of its mean that is left from the start, in units of that mean's error.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.bins import Correlation, autocorrelation
from hpc_muca.statistics.estimate import TINY

# The name of the mode that is the logarithm of how often a field is repeated.
REPEATS_MODE = "holding_time"
_NAMES = {  # what messages call each mode
    "action": "the action",
    "polyakov_loop": "the Polyakov loop",
    "caloron_size": "the caloron's size",
    "condensate_0": "the condensate",
    "eigenvalue_1": "the lowest eigenvalue",
    "conjugate": "the action with its mass term",
    "short_charge": "the smeared charge Q′",
    "action_difference": "the caloron's excess action D",
    REPEATS_MODE: "its runs of rejected updates",
}
_USUAL_START = 1.5  # how many standard deviations a mode may lie from its mean at the start


def mode_name(column: str) -> str:
    """Return the words for a watched column in a message."""
    return _NAMES.get(column, column)


def _memory(steps: np.ndarray, variance: float) -> float:
    """Return the correlation of successive values, from the steps between them."""
    return float(1 - np.mean(steps**2) / (2 * variance)) if len(steps) and variance else 0.0


def _less_its_noise(memory: float, count: int) -> float:
    """Lower a memory by its error over `count` values, as noise gives any series some memory."""
    memory = min(max(memory, 0.0), 1 - 1e-6)
    return max(memory - math.sqrt((1 - memory**2) / count), 0.0)


@dataclass(frozen=True)
class Autocorrelation:
    """The autocorrelation times of one mode, as a row of `autocorrelations` in results.json."""

    mode: str  # the name of the watched column
    sector: int | None  # |Q|, or None if the chains are not kept in one sector
    beta: float | None  # a coupling or the middle of a window, or None for the whole range
    tau_int: float  # the integrated autocorrelation time, in updates
    error: float  # the statistical error of `tau_int`
    # The mean lag of the autocorrelation function, in updates; the longest sets the length of the
    # bins.
    decay_time: float


class Modes:
    """The autocorrelations of S, of some other columns, and of the runs of rejected blocks."""

    def __init__(self, columns: Columns, names: Sequence[str], starts: np.ndarray) -> None:
        """Watch S and those of the named columns that exist.

        The samples must be sorted by chain, and `starts` holds the row at which each chain begins.
        """
        self._columns, self._starts, self._action = columns, starts, columns["action"]
        self._lengths = np.diff(starts, append=len(self._action))
        self._follows = np.ones(len(self._action) - 1, bool)  # whether a step is within a chain
        self._follows[starts[1:] - 1] = False
        self._moves = self._follows & (np.diff(self._action) != 0)
        # `_repeats` holds the number of successive samples that have each field.
        is_new = np.append(True, self._moves | ~self._follows)
        self._repeats = np.diff(np.flatnonzero(is_new), append=len(is_new))
        self.times: dict[str, Correlation] = {}
        self._memories: dict[str, float] = {}
        for name in filter(columns.__contains__, dict.fromkeys(("action", *names))):
            self._watch(name, columns[name])
        self._watch(REPEATS_MODE, np.repeat(np.log(self._repeats), self._repeats))

    def _watch(self, name: str, series: np.ndarray) -> None:
        """Store the times and the memory of a series, from those values that were measured."""
        steps = np.diff(series)[self._follows]
        if not (known := np.isfinite(series)).all():
            series, steps = series[known], steps[np.isfinite(steps)]
        if len(series):
            self.times[name] = autocorrelation(series)
            time = self.times[name].time
            # Where chains are short beside a mode, only the steps within them show how slow it is.
            memory = max(_memory(steps, series.var()), (2 * time - 1) / (2 * time + 1))
            self._memories[name] = _less_its_noise(memory, len(series))

    @property
    def slowest_time(self) -> float:
        """The decay time of the slowest mode, in samples."""
        return max(correlation.decay for correlation in self.times.values())

    @property
    def slowest_name(self) -> str:
        """The words for the slowest mode in a message."""
        return mode_name(max(self.times, key=lambda name: self.times[name].decay))

    @property
    def distinct_states(self) -> float:
        """The effective number of fields, (Σh)² / Σh², where h samples in a row have one field."""
        return float(self._repeats.sum() ** 2 / (self._repeats @ self._repeats))

    def _lag(self, memory: float, burn_in: float, offsets: np.ndarray | float = 1.0) -> float:
        """Return the lag of a mode, if the chains began `offsets` standard deviations off."""
        lengths = self._lengths
        bias = memory ** (burn_in + 1) * (offsets * (1 - memory**lengths)).sum() / (1 - memory)
        return float(bias / math.sqrt(lengths @ np.minimum((1 + memory) / (1 - memory), lengths)))

    def common_lag(
        self, burn_in: float, distance: float = 0.0, spreads: Mapping[str, float] | None = None
    ) -> float:
        """Return how much of its error a mean may still owe to the chains' start.

        They have discarded `burn_in` samples, and S began up to `distance` from its mean. More
        chains shrink the error, but not this bias, which they all share.

        If the chains are visits to a coupling, `spreads` says how far each slow mode's mean varies
        between the couplings. A visit begins that far off, and it also has what the walker's
        earlier visits have left of the common start.
        """
        lags = []
        for name, memory in self._memories.items():
            if spreads and name in spreads:
                left = (memory**burn_in) ** self._columns["visit"][self._starts]
                brought = spreads[name] / max(float(np.nanstd(self._columns[name])), TINY)
                lags.append(self._lag(memory, burn_in, _USUAL_START * left + brought))
            elif name != REPEATS_MODE:
                lags.append(self._lag(memory, burn_in, _USUAL_START))
        if distance and (variance := self._action.var()):
            steps = np.diff(self._action)[self._moves]
            memory = _less_its_noise(_memory(steps, variance), max(len(steps), 1))
            lags.append(distance / math.sqrt(variance) * self._lag(memory, burn_in))
        return max(lags)

    def rows(self, sector: int | None, beta: float | None, block: float) -> list[Autocorrelation]:
        """Return a row of results for each mode, if a block has `block` updates on average."""
        return [
            Autocorrelation(name, sector, beta, time * block, error * block, decay * block)
            for name, (time, error, decay) in self.times.items()
        ]
