"""Rank 0's side of a run: it digests each round, and decides what all ranks do next."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol

from hpc_muca.errors import Failure, StalledError
from hpc_muca.parallel.split import Split
from hpc_muca.run.stopping import StopTest
from hpc_muca.sampling.chain import Block, Order
from hpc_muca.sampling.progress import Progress, progress
from hpc_muca.sampling.schedule import Teams
from hpc_muca.sampling.sector import FINISHED, THERMALISATION, Sample
from hpc_muca.sampling.settings import SECTORS
from hpc_muca.schema.config import Config
from hpc_muca.storage.gauge_files import Export
from hpc_muca.storage.samples import SampleWriter
from hpc_muca.storage.saved_fields import field_path
from hpc_muca.storage.stored import StoredRun

# A round of several teams should take about a second: so many products of matrices on each rank.
# On fewer links than these, a block's time is mostly Python's.
_ROUND_PRODUCTS, _FEWEST_LINKS = 2e8, 10_000


class Display(Protocol):
    def open_log(self, path: Path) -> None:
        """From now on, copy everything to this file too."""

    def note(self, text: str) -> None:
        """Tell the user, and the log, of an event."""

    def due(self) -> bool:
        """Whether it is time to show the progress again."""

    def show(self, sectors: Sequence[Progress], seconds_left: float | None) -> None: ...


class Answer(NamedTuple):
    """A rank's report on a round. One rank of each team gives the blocks, by order number."""

    blocks: dict[int, list[Block]] | Failure
    signal: str | None


@dataclass(frozen=True)
class Pause:
    """Instead of a round: save a checkpoint if anything is new, then do as the fields say."""

    save: bool
    clone: bool = False
    finished: bool = False
    stop: str | None = None
    stalled: StalledError | None = None
    exports: Sequence[Export] = ()  # fields to write before all that


def seconds_left(sectors: Sequence[Progress], updates_per_second: float | None) -> float | None:
    left = [sector.updates_left for sector in sectors if sector.updates_left is not None]
    is_known = len(left) == len(sectors)
    return sum(left) / updates_per_second if updates_per_second and is_known else None


def teams_of(config: Config, split: Split) -> Teams:
    links = 4 * math.prod(config.lattice) / split.domains if config.lattice else _FEWEST_LINKS
    cost = _ROUND_PRODUCTS / max(links, _FEWEST_LINKS)
    return Teams(split.teams, split.side_by_side, cost, config.save.every or math.inf)


class Director:
    def __init__(
        self, run: StoredRun, split: Split, display: Display, end: float | None, is_new: bool
    ) -> None:
        self.record = run.record
        self.run, self._split, self._display = run, split, display
        description = run.description
        self.schedule = description.sampling.schedule(run.record.state, display.note)
        columns, header = description.sample_columns, description.estimator.shell_header
        self._writers = [
            SampleWriter(list(files), columns, list(files.values()), header)
            for files in map(run.files, SECTORS)
        ]
        self._teams = teams_of(run.record.config, split)
        self._stop_test = StopTest(run.directory.stop, end)
        self._orders: list[Order] = []
        self._signal: str | None = None
        self.unsaved, self.checkpoint_seconds = is_new, 0.0
        self._saved_at = -math.inf if is_new else time.monotonic()
        self._decided_at = time.monotonic()
        self._stage, self._updates, self._seconds = self.schedule.stage, 0, 0.0

    def set_walkers(self) -> list[list[int]]:
        """Match the walkers to the teams. Returns the stored slot that each slot starts from."""
        sources: list[list[int]] = [[] for _ in SECTORS]
        for sector in self.schedule.sectors:
            if self.record.checksums[sector.number]:  # a cross-check that was just added has none
                sources[sector.number] = sector.set_walkers(self._split.walkers)
        return sources

    @property
    def walkers(self) -> list[int]:
        """How many fields each sector has."""
        counts = {sector.number: len(sector.state.walkers) for sector in self.schedule.sectors}
        return [counts.get(number, 0) for number in SECTORS]

    def decide(self, answers: Sequence[Answer]) -> list[Order] | Pause:
        try:
            exports, pause = self._digest(answers), self._pause()
            if exports:
                pause = replace(pause or Pause(save=False), exports=exports)
            decision = pause or self.schedule.orders(self._teams)
        except StalledError as error:
            decision = Pause(self.unsaved, stalled=error)
        self._orders = [] if isinstance(decision, Pause) else decision
        self._decided_at = time.monotonic()
        return decision

    def _digest(self, answers: Sequence[Answer]) -> list[Export]:
        self._signal = next((a.signal for a in answers if a.signal), self._signal)
        if not self._orders:
            return []
        exports = []
        blocks: dict[int, list[Block]] = {}
        for answer in answers:
            if isinstance(answer.blocks, Failure):
                raise answer.blocks  # with no checkpoint, as the other fields have moved on
            blocks |= answer.blocks
        for number, order in enumerate(self._orders):
            sector = self.schedule.sector(order.sector)
            writer = self._writers[order.sector]
            writer.last = None
            sector.digest(order, blocks[number], writer)
            exports += self._export(order, blocks[number][-1], writer.last)
        self.unsaved = True
        self.record.rounds += 1
        self._time_round()
        if self._display.due():
            sectors = [progress(sector) for sector in self.schedule.sectors]
            self._display.show(sectors, seconds_left(sectors, self.record.updates_per_second))
        return exports

    def _export(self, order: Order, block: Block, sample: Sample | None) -> list[Export]:
        """The field that a round has ended on, if it is a sample and one is due."""
        save, updates = self.record.config.save, block.position.updates
        if not (save.every and sample and sample.action == block.position.action):
            return []
        # A clock that ran faster for some fields would save those more often, and bias their means.
        if block.position.block_updates // save.every == order.position.block_updates // save.every:
            return []
        path = field_path(self.run.directory, order.sector, sample.walker, updates)
        notes = {"sector": order.sector, "walker": sample.walker, "updates": updates}
        known = {name: x for name, x in sample.observables.items() if math.isfinite(x)}
        numbers = {"action": sample.action, "weight": sample.weight, **known}
        return [Export(order.sector, order.slot, path, save.format, notes | numbers)]

    def _time_round(self) -> None:
        seconds = time.monotonic() - self._decided_at
        self._stop_test.longest_round = max(self._stop_test.longest_round, seconds)
        self._updates += sum(order.length * order.blocks for order in self._orders)
        self._seconds += seconds
        if self.record.core_seconds is not None:
            self.record.core_seconds += seconds * self._split.ranks
        self.record.updates_per_second = self._updates / self._seconds
        if self.schedule.stage != self._stage:
            self._stage, self._updates, self._seconds = self.schedule.stage, 0, 0.0

    def _pause(self) -> Pause | None:
        if self.schedule.stage == FINISHED:
            return Pause(self.unsaved, finished=True)
        if reason := self._stop_test.reason(self._signal):
            return Pause(self.unsaved, stop=reason)
        # New walkers take their fields from a checkpoint, exactly as they do on a restart.
        if any(
            sector.stage != THERMALISATION and len(sector.state.walkers) != self._split.walkers
            for sector in self.schedule.sectors
        ):
            return Pause(save=True, clone=True)
        due = time.monotonic() - self._saved_at > self.record.config.checkpoint.every
        return Pause(save=True) if due and self.unsaved else None

    def flush_samples(self) -> None:
        self.record.samples = [writer.samples.flush() for writer in self._writers]
        self.record.readings = [writer.readings.flush() for writer in self._writers]
        self.record.shells = [writer.shells.flush() for writer in self._writers]

    def saved(self) -> None:
        self.unsaved, self._saved_at = False, time.monotonic()
        self.checkpoint_seconds = self._saved_at - self._decided_at
        test = self._stop_test
        test.longest_checkpoint = max(test.longest_checkpoint, self.checkpoint_seconds)
