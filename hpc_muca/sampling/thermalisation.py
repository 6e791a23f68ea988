"""Thermalisation: a short run at one coupling, which heats, tunes the step count, and measures.

Heating skips the Metropolis step. In |Q| = 1 it checks the sector after every update, so that the
caloron can be held while the field heats up. If it melts anyway, another start is tried.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_muca.dynamics.update import Outcome
from hpc_muca.errors import StalledError
from hpc_muca.sampling.chain import Block, Position
from hpc_muca.sampling.settings import SECTOR_NAMES, ChainSettings
from hpc_muca.sampling.tally import Tally
from hpc_muca.sampling.watchdog import likely_cause

_MELTED, _CLINGING = 25, 200  # blocks in a row that end outside the sector
_ALIVE = 10  # updates
LONGEST_HEATING = 10  # times the shortest


def is_steady(actions: list[float]) -> bool:
    """Whether the last two quarters of the series differ by less than the last one scatters."""
    quarter = max(len(actions) // 4, 2)
    earlier, later = actions[-2 * quarter : -quarter], actions[-quarter:]
    return bool(abs(np.mean(later) - np.mean(earlier)) <= np.std(later))


@dataclass
class ThermalisationRun:
    beta: float
    start: int | None  # the starting state to lay down next, if any
    starts_tried: int = 0
    failures: int = 0  # in a row, while heating
    blew_up: bool = False
    heating: list[float] = field(default_factory=list)  # the actions so far
    heated: bool = False
    tuned: int = 0
    tally: Tally = field(default_factory=Tally)  # while measuring
    actions: list[float] = field(default_factory=list)  # after each measured update
    smeared_charges: list[float] = field(default_factory=list)  # |Q′| too, if the chains follow it
    trial: Tally = field(default_factory=Tally)  # of all phases, since the last start

    def phase(self, settings: ChainSettings) -> str | None:
        """What is to be done next, if anything."""
        if not self.heated:
            return "heating"
        if self.tuned < settings.tuning:
            return "tuning"
        is_held = not self._has_moved and self.tally.blocks < _CLINGING
        return (
            "measuring"
            if self.tally.updates < settings.config.thermalisation.measuring or is_held
            else None
        )

    @property
    def _has_moved(self) -> bool:
        """Whether S has a width. The first few values nearly always show that."""
        return any(len(set(some)) > 2 for some in (self.actions[:_ALIVE], self.actions))

    def digest(self, block: Block, sector: int, settings: ChainSettings) -> None:
        phase = self.phase(settings)
        self.trial.add(block)
        if phase == "heating":
            self._heat(block, sector, settings)
        elif phase == "tuning":
            self.tuned += len(block.outcomes)
        else:
            self.tally.add(block)
            # The states inside a block are unchecked, but these numbers only shape the guess.
            states: list[Outcome | Position]
            states = [outcome if block.stayed else block.position for outcome in block.outcomes]
            self.actions += [state.action for state in states]
            if settings.changes_sector:
                self.smeared_charges += [state.smeared_charge for state in states]

    def _heat(self, block: Block, sector: int, settings: ChainSettings) -> None:
        if self.start is not None:
            self.starts_tried = self.start + 1
            self.start = None
        self.blew_up = not block.outcomes[0].accepted  # nothing else is rejected while heating
        self.failures = 0 if block.moved else self.failures + 1
        if block.moved:
            self.heating += [outcome.action for outcome in block.outcomes]
            count = len(self.heating)
            self.heated = count >= settings.config.thermalisation.heating and (
                count >= LONGEST_HEATING * settings.config.thermalisation.heating
                or is_steady(self.heating)
            )
        elif self._is_stuck and self.starts_tried < settings.starts[sector]:
            self.start, self.failures, self.heating = self.starts_tried, 0, []
            self.trial = Tally()

    @property
    def is_newborn(self) -> bool:
        """Whether the field is still close to the smooth one that was laid down."""
        was_laid = self.start is not None or self.starts_tried > 0
        return was_laid and not self.heated and len(self.heating) < _ALIVE

    @property
    def _is_stuck(self) -> bool:
        """A field that has lived in its sector can cling to one state for long, and then go on."""
        return self.failures >= (_MELTED if self.is_newborn else _CLINGING)

    def check(self, sector: int, settings: ChainSettings) -> None:
        """Refuse to go on with a chain that is dead."""
        name = f"the {SECTOR_NAMES[sector]} chain"
        if self._is_stuck:
            reason = (
                "Topology changes too fast here: use a higher beta.min or a smaller volume.",
                "No caloron survives the flow on this lattice: use a larger one, a lower "
                "beta.max or a shorter topology.flow_time.",
            )[sector]
            if self.blew_up:
                reason = "The molecular dynamics blows up: use more update.steps."
            raise StalledError(f"{name} cannot be started at β = {self.beta:.6g}. {reason}")
        if self.phase(settings) is None and not self._has_moved:
            cause = likely_cause(self.tally, sector) or "thermalisation.measuring is too short."
            raise StalledError(
                f"{name} does not move at β = {self.beta:.6g}, so it can make no round trips. "
                f"Likely cause: {cause}"
            )

    @property
    def mean(self) -> float:
        return float(np.mean(self.actions))

    @property
    def width(self) -> float:
        return float(np.std(self.actions))

    @property
    def mobility(self) -> float:
        """The mean squared change of S in one update, in units of its variance."""
        steps = np.diff(self.actions)
        return float(np.mean(steps**2)) / self.width**2

    def summary(self) -> str:
        first, second = np.array_split(self.actions, 2)
        drift = (second.mean() - first.mean()) / self.width
        return (
            f"⟨S⟩ = {self.mean:.1f}, width {self.width:.1f}, drift {drift:+.1f} widths "
            f"over {self.tally.updates} updates; {self.tally}"
        )


def variances(runs: Sequence[ThermalisationRun]) -> list[float]:
    """Of S in each. A short run sees too small a width, so var S = −d⟨S⟩/dβ sets a floor."""
    first, last = runs[0], runs[-1]
    scale = abs((first.mean - last.mean) / (first.beta - last.beta)) * first.beta * last.beta
    return [max(run.width**2, scale / run.beta**2) for run in runs]


def squared_steps(runs: Sequence[ThermalisationRun]) -> list[float]:
    """The mean squared change of S in one update, in each."""
    return [run.mobility * run.width**2 for run in runs]
