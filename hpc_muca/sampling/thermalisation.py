"""Thermalisation: a short run at one coupling, which heats, tunes the step count, and measures.

Heating skips the Metropolis step. In |Q| = 1 it checks the sector after every update, so that the
caloron is kept while the field heats up. If the caloron is lost anyway, another start is tried.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_muca.dynamics.update import Outcome
from hpc_muca.errors import StalledError
from hpc_muca.sampling.chain import Block, Position
from hpc_muca.sampling.settings import SECTOR_NAMES, ChainSettings
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.watchdog import likely_cause

# A field is stuck after so many blocks in a row without a move. A fresh start is given up sooner.
_STUCK_WHEN_FRESH, _STUCK = 25, 200
_FIRST_UPDATES = 10  # for so many updates a field counts as fresh from its start
LONGEST_HEATING = 10  # if S keeps drifting, heating ends at so many times its shortest length

# The reasons why a chain cannot be started. The second has one text for each sector.
_BLEW_UP = "The molecular dynamics blows up: use more update.steps."
_LEAVES_SECTOR = {
    0: "Topology changes too fast here: use a higher beta.min or a smaller volume.",
    1: "No caloron survives the flow on this lattice: use a larger one, a lower "
    "beta.max or a shorter topology.flow_time.",
}


def is_steady(actions: list[float]) -> bool:
    """Return whether the last two quarters of a series differ by less than the last scatters."""
    quarter = max(len(actions) // 4, 2)
    earlier, later = actions[-2 * quarter : -quarter], actions[-quarter:]
    return bool(abs(np.mean(later) - np.mean(earlier)) <= np.std(later))


@dataclass
class ThermalisationRun:
    """The short run at one coupling, which heats the field, tunes HMC, and then measures S."""

    beta: float
    start: int | None  # the number of the starting field to begin from next, if any
    starts_tried: int = 0
    failures: int = 0  # the blocks in a row that have not moved the field, while heating
    blew_up: bool = False  # whether the molecular dynamics blew up in the last block of heating
    heating: list[float] = field(default_factory=list)  # S after each update of heating
    heated: bool = False  # whether heating is over
    tuned: int = 0  # the updates that have been spent on tuning
    tally: Tally = field(default_factory=Tally)  # the blocks of the measuring phase
    actions: list[float] = field(default_factory=list)  # S after each update of that phase
    # |Q′| after each update of that phase, in the charge method.
    smeared_charges: list[float] = field(default_factory=list)
    trial: Tally = field(default_factory=Tally)  # the blocks of all phases, since the last start

    def phase(self, settings: ChainSettings) -> str | None:
        """Return "heating", "tuning" or "measuring", or None if the run is over."""
        if not self.heated:
            return "heating"
        if self.tuned < settings.tuning:
            return "tuning"
        is_short = self.tally.updates < settings.config.thermalisation.measuring
        awaits_move = not self._has_moved and self.tally.blocks < _STUCK
        return "measuring" if is_short or awaits_move else None

    @property
    def _has_moved(self) -> bool:
        """Whether S has taken three different values. The first few nearly always show that."""
        return any(len(set(some)) > 2 for some in (self.actions[:_FIRST_UPDATES], self.actions))

    def digest(self, block: Block, sector: int, settings: ChainSettings) -> None:
        """Take in a block of the present phase."""
        phase = self.phase(settings)
        self.trial.add(block)
        if phase == "heating":
            self._heat(block, sector, settings)
        elif phase == "tuning":
            self.tuned += len(block.outcomes)
        else:
            self.tally.add(block)
            # The states inside a block are unchecked, but these numbers only shape the guess.
            states: list[Outcome | Position] = [
                outcome if block.stayed else block.position for outcome in block.outcomes
            ]
            self.actions += [state.action for state in states]
            if settings.changes_sector:
                self.smeared_charges += [state.smeared_charge for state in states]

    def _heat(self, block: Block, sector: int, settings: ChainSettings) -> None:
        """Take in a block of heating, and ask for another start if the field is stuck."""
        if self.start is not None:
            self.starts_tried = self.start + 1
            self.start = None
        self.blew_up = not block.outcomes[0].accepted  # nothing else is rejected while heating
        self.failures = 0 if block.moved else self.failures + 1
        if block.moved:
            self.heating += [outcome.action for outcome in block.outcomes]
            shortest = settings.config.thermalisation.heating
            self.heated = len(self.heating) >= shortest and (
                len(self.heating) >= LONGEST_HEATING * shortest or is_steady(self.heating)
            )
        elif self._is_stuck and self.starts_tried < settings.starts[sector]:
            self.start = self.starts_tried
            self.failures = 0
            self.heating = []
            self.trial = Tally()

    @property
    def is_fresh(self) -> bool:
        """Whether the field is still close to the smooth one from which it started."""
        has_own_start = self.start is not None or self.starts_tried > 0
        return has_own_start and not self.heated and len(self.heating) < _FIRST_UPDATES

    @property
    def _is_stuck(self) -> bool:
        """Whether heating has failed to move the field for too long.

        A field that has already lived in its sector can have a long run of rejections, and then go
        on. So it gets more time than a fresh one.
        """
        return self.failures >= (_STUCK_WHEN_FRESH if self.is_fresh else _STUCK)

    def check(self, sector: int, settings: ChainSettings) -> None:
        """Raise `StalledError` if the chain cannot be started, or does not move."""
        name = f"the {SECTOR_NAMES[sector]} chain"
        if self._is_stuck:
            reason = _BLEW_UP if self.blew_up else _LEAVES_SECTOR[sector]
            raise StalledError(f"{name} cannot be started at β = {self.beta:.6g}. {reason}")
        if self.phase(settings) is None and not self._has_moved:
            cause = likely_cause(self.tally, sector) or "thermalisation.measuring is too short."
            raise StalledError(
                f"{name} does not move at β = {self.beta:.6g}, so it can make no round trips. "
                f"Likely cause: {cause}"
            )

    @property
    def mean(self) -> float:
        """The mean of S in the measuring phase."""
        return float(np.mean(self.actions))

    @property
    def width(self) -> float:
        """The standard deviation of S in the measuring phase."""
        return float(np.std(self.actions))

    @property
    def mobility(self) -> float:
        """The mean squared change of S in one update, in units of its variance."""
        return float(np.mean(np.diff(self.actions) ** 2)) / self.width**2

    def summary(self, has_sector_check: bool) -> str:
        """Describe the measuring phase for the log."""
        first, second = np.array_split(self.actions, 2)
        drift = (second.mean() - first.mean()) / self.width
        return (
            f"over {self.tally.updates} updates the action is ⟨S⟩ = {self.mean:.1f} with a width "
            f"of σ = {self.width:.1f}, and drifts by {drift:+.1f}σ; "
            f"{self.tally.describe(has_sector_check)}"
        )


def variances(runs: Sequence[ThermalisationRun]) -> list[float]:
    """Return the variance of S in each run.

    A short run sees too small a width. So var S = −d⟨S⟩/dβ sets a floor, for which ⟨S⟩ is taken as
    linear in 1/β between the first run and the last.
    """
    first, last = runs[0], runs[-1]
    scale = abs((first.mean - last.mean) / (first.beta - last.beta)) * first.beta * last.beta
    return [max(run.width**2, scale / run.beta**2) for run in runs]


def squared_steps(runs: Sequence[ThermalisationRun]) -> list[float]:
    """Return the mean squared change of S in one update, for each run."""
    return [run.mobility * run.width**2 for run in runs]
