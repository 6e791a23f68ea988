"""What changes slowly in a set of chains, and how much they all remember of their start.

A slow mode that couples weakly to S hides in the noise of S's own autocorrelation function, and
still adds to its error. So the likely ones are watched themselves, and the slowest sets the bins.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpc_muca.analysis.bins import Correlation, autocorrelation
from hpc_muca.analysis.estimate import TINY
from hpc_muca.analysis.readings import Columns
from hpc_muca.analysis.results import Autocorrelation

HOLDING = "holding_time"
_NAMES = {  # in messages
    "action": "S",
    "polyakov_loop": "the Polyakov loop",
    "caloron_size": "the caloron's size",
    "condensate_0": "the condensate",
    "eigenvalue_1": "the lowest eigenvalue",
    "conjugate": "S with the masses' term",
    "short_charge": "Q′",
    "action_difference": "D",
    HOLDING: "the time for which a field is held",
}
_USUAL_START = 1.5  # widths of a mode, by which a start may lie from its mean


def mode_name(column: str) -> str:
    """Return the words for a watched column in a message."""
    return _NAMES.get(column, column)


def _memory(steps: np.ndarray, variance: float) -> float:
    """The correlation of successive values, from the steps between them."""
    return float(1 - np.mean(steps**2) / (2 * variance)) if len(steps) and variance else 0.0


def _less_its_noise(memory: float, count: int) -> float:
    """Noise alone would give every series some memory."""
    memory = min(max(memory, 0.0), 1 - 1e-6)
    return max(memory - math.sqrt((1 - memory**2) / count), 0.0)


class Modes:
    """Of samples that are sorted by chain. `starts` are the rows at which the chains begin."""

    def __init__(self, columns: Columns, names: Sequence[str], starts: np.ndarray) -> None:
        self._columns, self._starts, self._action = columns, starts, columns["action"]
        self._lengths = np.diff(starts, append=len(self._action))
        self._follows = np.ones(len(self._action) - 1, bool)  # whether a step is within a chain
        self._follows[starts[1:] - 1] = False
        self._moves = self._follows & (np.diff(self._action) != 0)
        is_new = np.append(True, self._moves | ~self._follows)
        self.holds = np.diff(np.flatnonzero(is_new), append=len(is_new))
        self.times: dict[str, Correlation] = {}
        self._memories: dict[str, float] = {}
        for name in filter(columns.__contains__, dict.fromkeys(("action", *names))):
            self._watch(name, columns[name])
        self._watch(HOLDING, np.repeat(np.log(self.holds), self.holds))

    def _watch(self, name: str, series: np.ndarray) -> None:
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
        return max(found.decay for found in self.times.values())

    @property
    def slowest_name(self) -> str:
        """For a message."""
        return mode_name(max(self.times, key=lambda name: self.times[name].decay))

    @property
    def distinct_states(self) -> float:
        """How many fields share the samples: (Σh)² / Σh², for their holding times h."""
        return float(self.holds.sum() ** 2 / (self.holds @ self.holds))

    def _lag(self, memory: float, burn_in: float, offsets: np.ndarray | float = 1.0) -> float:
        """Return the mean's bias over its error, if the chains began so many widths off."""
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
            elif name != HOLDING:
                lags.append(self._lag(memory, burn_in, _USUAL_START))
        if distance and (variance := self._action.var()):
            steps = np.diff(self._action)[self._moves]
            memory = _less_its_noise(_memory(steps, variance), max(len(steps), 1))
            lags.append(distance / math.sqrt(variance) * self._lag(memory, burn_in))
        return max(lags)

    def rows(self, sector: int | None, beta: float | None, block: float) -> list[Autocorrelation]:
        """For blocks of so many updates."""
        return [
            Autocorrelation(name, sector, beta, time * block, error * block, decay * block)
            for name, (time, error, decay) in self.times.items()
        ]
