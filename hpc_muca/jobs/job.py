"""One job of a run: check the request, take the directory, and do the run and then its anchor."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpc_muca.config.advice import advice
from hpc_muca.config.compatibility import resumed
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import anchor_run
from hpc_muca.errors import InputError
from hpc_muca.formats.source import GaugeSource
from hpc_muca.jobs.extension import anchor_is_due, anchor_updates
from hpc_muca.jobs.target import length_announcement, target_error
from hpc_muca.parallel.memory import check_memory, method_bytes
from hpc_muca.parallel.nodes import agree_on_vectors, check_shared, named
from hpc_muca.parallel.split import Split, choose_split, counted, idle_report
from hpc_muca.parallel.world import World
from hpc_muca.report.outputs import write_outputs
from hpc_muca.report.superseded import set_aside
from hpc_muca.run.beginning import first_record
from hpc_muca.run.director import Display
from hpc_muca.run.own_functions import checked_fingerprints, try_functions
from hpc_muca.run.starts import forget_missing_starts, starting_fields
from hpc_muca.run.stopping import Signals
from hpc_muca.run.worker import Worker
from hpc_muca.schema.config import Config, flatten
from hpc_muca.storage.directory import RunDirectory, unreadable
from hpc_muca.storage.failure import recording_failure
from hpc_muca.storage.lock import Lock
from hpc_muca.storage.record import (
    Record,
    from_newest,
    newest_record,
    read_record,
)
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.joining import LatticeConclusion, conclude_lattice

_SHARED_WITH_ANCHOR = ("charge.", "checkpoint.", "parallel.", "plots", "weight.patience")


@dataclass
class Job:
    """What the user asked for. `display` is used on rank 0 only."""

    request: Request
    directory: RunDirectory
    display: Display
    signals: Signals
    end: float | None  # the deadline, in seconds since the epoch
    outer: Job | None = None  # the job whose anchor this is
    starts: dict[int, GaugeSource] = field(default_factory=dict)
    # The rest is on rank 0 only.
    lock: Lock | None = None
    conclusion: LatticeConclusion | None = None  # once the run is finished
    _records: dict[tuple, Record] = field(default_factory=dict)

    def run(self, world: World) -> None:
        """Collective."""
        request = self.request
        config = request.config = world.on_root(self._resolve)
        if anchor := self._anchor():
            anchor.request.config = world.on_root(anchor._resolve)
        try:
            split = choose_split(config, world.size)
            if anchor:
                choose_split(anchor.request.config, world.size)
        except InputError as error:
            raise InputError(f"{request.source}: {error}") from None
        if config.lattice:
            check_memory(world, config.lattice, split.domains, request.source, method_bytes(config))
            world.on_root(self._check_functions)
        check_shared(world, self.directory.path)
        machine = f"{world.library} on {named(world.hosts)}"
        if config.lattice:
            machine += f"; vectors of {agree_on_vectors(world)} bits"
        self.starts = starting_fields(world, request, self.directory, self.display.note)
        world.on_root(self._take_directory)
        try:
            with recording_failure(self.directory) if world.is_root else contextlib.nullcontext():
                if world.is_root:
                    self._introduce(split, world.size, machine)
                self._alternate(world, split, anchor)
        finally:
            if self.lock:
                self.lock.release()

    def _alternate(self, world: World, split: Split, anchor: Job | None) -> None:
        """The run and then its anchor, and both again for as long as their error asks for it."""

        def anchor_length() -> int | None:
            record = newest_record(self.directory, lambda _: None)
            return (
                anchor_updates(record)
                if is_first or anchor_is_due(self.directory, record)
                else None
            )

        is_first = True
        while self._work(world, split) and anchor and (updates := world.on_root(anchor_length)):
            self.conclusion, anchor.lock, is_first = None, self.lock, False
            anchor.request.config.production.updates = updates
            anchor.starts = starting_fields(
                world, anchor.request, anchor.directory, self.display.note
            )
            world.on_root(anchor.directory.create)
            is_finished = anchor._work(world, choose_split(anchor.request.config, world.size))
            if not (is_finished and target_error(self.request.config)):
                return

    def _introduce(self, split: Split, ranks: int, machine: str) -> None:
        request, note = self.request, self.display.note
        self.display.open_log(self.directory.log)
        note(f"{counted(ranks, 'rank')}: {split}")
        note(machine)
        if idle := idle_report(request.config, split, ranks):
            note(idle)
        in_use = flatten(request.config)  # a run that is resumed keeps the defaults that it had
        for default in request.applied:
            if in_use.get(default.key) == default.value:
                note(str(default))
        if 0 not in split.chains:
            note("measuring near the caloron; no Q = 0 chain is needed")
        for line in length_announcement(request.config):
            note(line)
        for notice in advice(request.config, request.given):
            note(f"warning: {notice.text}")

    def _work(self, world: World, split: Split) -> bool:
        """Returns whether the run is finished."""
        return world.with_first(split.ranks, lambda active: Worker(self, active, split).work())

    def _check_functions(self) -> None:
        """Refuse the user's functions if they fail, or are not those of the stored run."""
        config = self.request.config
        try_functions(config.observables, config.extents)
        if config.observables and (paths := self.directory.checkpoints()):
            stored = from_newest(self.directory, paths, self.record_in, lambda _: None)
            checked_fingerprints(stored, self.directory)

    def _take_directory(self) -> None:
        self.directory.create()
        self.lock = Lock(self.directory.lock, self.display.note)

    def _anchor(self) -> Job | None:
        request = self.request
        config, directory = anchor_run(request.config), self.directory.anchor(request.config)
        if not (config and directory):
            return None
        given = [key for key in request.given if key.startswith(_SHARED_WITH_ANCHOR)]
        inner = Request(config, request.source, [*given, "production.updates"])
        return replace(self, request=inner, directory=directory, outer=self, starts={})

    def _resolve(self) -> Config:
        """The configuration, checked against any stored run before anything is written."""
        if not (paths := self.directory.checkpoints()):
            if self.outer and self.outer.directory.checkpoints():
                forget_missing_starts(self.request.config, self.display.note)
            return first_record(self.request, self.display.note).config
        return self.resumed(from_newest(self.directory, paths, self.record_in, lambda _: None))

    def record_in(self, path: Path) -> Record:
        """It is read only once, unless another job has replaced it before this one had the lock."""
        try:
            facts = path.stat()
        except OSError as error:
            raise unreadable(path, error) from None
        key = path, facts.st_ino, facts.st_mtime_ns
        if key not in self._records:
            self._records[key] = read_record(path)
        return self._records[key]

    def resumed(self, stored: Record) -> Config:
        remedy = (
            "move that folder away to begin it anew" if self.outer else "choose another --output"
        )
        return resumed(stored.config, stored.given, self.request, str(self.directory), remedy)

    def write_outputs(self, run: StoredRun, conclusion: LatticeConclusion) -> None:
        """On rank 0. An anchor renews the outer run's results too."""
        self.conclusion = conclusion
        set_aside(conclusion, self.directory, self.display.note)
        write_outputs(conclusion, self.directory, self.display.note, self.request.config.plots)
        if outer := self.outer:
            outer.conclusion = conclude_lattice(
                [StoredRun.open(outer.directory, self.display.note), run]
            )
            set_aside(outer.conclusion, outer.directory, self.display.note)
            write_outputs(
                outer.conclusion, outer.directory, self.display.note, outer.request.config.plots
            )

    def confirm_lock(self) -> None:
        assert self.lock
        self.lock.confirm()
