"""One job of a run: take the directory, resume or begin, and work in rounds until told to stop."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from hpc_muca.errors import InputError
from hpc_muca.formats.source import GaugeSource
from hpc_muca.run import compatibility, preparation
from hpc_muca.run.config import Config
from hpc_muca.run.director import Answer, Director, Display, Pause
from hpc_muca.run.directory import RunDirectory, sync, writing
from hpc_muca.run.fields import FieldStore
from hpc_muca.run.gauge_files import Export, export
from hpc_muca.run.joining import conclude, with_anchors
from hpc_muca.run.lock import Lock
from hpc_muca.run.memory import bias_bytes, check_memory
from hpc_muca.run.outputs import write_outputs
from hpc_muca.run.record import Record, encode, from_newest, newest_record, open_hdf5, write_record
from hpc_muca.run.report import Report
from hpc_muca.run.request import Request
from hpc_muca.run.split import Split, choose_split, counted, idle_report
from hpc_muca.run.starts import starting_fields
from hpc_muca.run.stopping import Signals
from hpc_muca.run.stored import StoredRun
from hpc_muca.run.systems import make_systems
from hpc_muca.run.world import World
from hpc_muca.sampling.chain import Order, execute

_SHAPING_RESULTS = ("production", "beta", "anchor", "scale", "axion", "local")
_METADATA_BYTES = 2**16  # more than HDF5 needs beside the data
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
    lock: Lock | None = None  # on rank 0
    report: Report | None = None  # on rank 0, once the run is finished

    def run(self, world: World) -> None:
        """Collective."""
        request = self.request
        config = request.config = world.on_root(self._resolve)
        if anchor := self._anchor():
            world.on_root(anchor._resolve)
        try:
            split = choose_split(config, world.size)
        except InputError as error:
            raise InputError(f"{request.source}: {error}") from None
        if config.lattice:
            check_memory(world, config.lattice, split.domains, request.source, bias_bytes(config))
        self.starts = starting_fields(world, request, self.directory)
        world.on_root(self._take_directory)
        try:
            if world.is_root:
                self.display.open_log(self.directory.log)
                self.display.note(f"{counted(world.size, 'rank')}: {split}")
                if idle := idle_report(config, split, world.size):
                    self.display.note(idle)
                if advice := preparation.estimator_advice(config):
                    self.display.note(advice)
            if self._work(world, split) and (anchor := self._anchor()):
                self.report = None
                anchor.request.config = world.on_root(anchor._resolve)
                anchor.starts = starting_fields(world, anchor.request, anchor.directory)
                world.on_root(anchor.directory.create)
                anchor._work(world, split)
        finally:
            if self.lock:
                self.lock.release()

    def _work(self, world: World, split: Split) -> bool:
        """Returns whether the run is finished."""
        return world.with_first(split.ranks, lambda active: _Rank(self, active, split).work())

    def _take_directory(self) -> None:
        self.directory.create()
        self.lock = Lock(self.directory.lock, self.display.note)

    def _anchor(self) -> Job | None:
        request = self.request
        config, directory = request.config.anchor_run(), self.directory.anchor(request.config)
        if not (config and directory):
            return None
        given = [key for key in request.given if key.startswith(_SHARED_WITH_ANCHOR)]
        inner = Request(config, request.source, [*given, "production.updates"])
        return replace(self, request=inner, directory=directory, outer=self, starts={})

    def _resolve(self) -> Config:
        """The configuration, checked against any stored run before anything is written."""
        if not self.directory.checkpoints():
            return preparation.first_record(self.request, self.display.note).config
        stored = newest_record(self.directory, lambda _: None)
        return self.resumed(stored)

    def resumed(self, stored: Record) -> Config:
        remedy = (
            "move that folder away to begin it anew" if self.outer else "choose another --output"
        )
        place = str(self.directory)
        return compatibility.resumed(stored.config, stored.given, self.request, place, remedy)

    def write_report(self, run: StoredRun) -> None:
        """On rank 0. An anchor renews the outer run's results too."""
        self.report = conclude(with_anchors([run], self.display.note))
        write_outputs(self.report, self.directory, self.request.config.plots)
        if outer := self.outer:
            outer.report = conclude([StoredRun.open(outer.directory, self.display.note), run])
            write_outputs(outer.report, outer.directory, outer.request.config.plots)

    def confirm_lock(self) -> None:
        assert self.lock
        self.lock.confirm()


class _Rank:
    """An active rank. Every method is collective, and only rank 0 has a director."""

    director: Director

    def __init__(self, job: Job, world: World, split: Split) -> None:
        self.job, self.world, self.split = job, world, split
        self.directory, self.slot = job.directory, split.slot(world.rank)
        self.team = world.teams(split.domains)
        self.systems = make_systems(world, self.team, job.request.config, split, job.starts)
        fields = {sector: system.field for sector, system in self.systems.items()}
        self.store = FieldStore(world, fields, self.slot)

    def note(self, text: str) -> None:
        if self.world.is_root:
            self.job.display.note(text)

    def work(self) -> bool:
        world = self.world
        if paths := world.on_root(self.directory.checkpoints):
            from_newest(self.directory, paths, self._resume, self.note)
        else:
            world.on_root(self._begin)
        blocks: dict = {}
        while True:
            answers = world.gather(Answer(blocks, self.job.signals.received))
            decision = world.on_root(lambda: self.director.decide(answers))  # noqa: B023
            if not isinstance(decision, Pause):
                blocks = self._round(decision)
                continue
            blocks = {}
            for what in decision.exports:
                world.on_all(partial(self._export, what))
            if decision.save:
                self._save()
            if decision.stalled:
                raise decision.stalled
            if decision.stop:
                if world.is_root:
                    self.note(
                        f"stopped with a checkpoint: {decision.stop}. Saving took "
                        f"{self.director.checkpoint_seconds:.3f} s. The same command resumes."
                    )
                return False
            if decision.clone:
                self._load_fields(self.directory.checkpoint)
            if decision.finished and not world.on_root(lambda: self.director.extend()):
                self._report()
                return True

    def _round(self, orders: list[Order]) -> dict:
        blocks = {
            number: execute(self.systems[order.sector], order)
            for number, order in enumerate(orders)
            if order.slot == self.slot and order.sector in self.systems
        }
        return blocks if self.team.is_root else {}

    def _export(self, what: Export) -> None:
        if what.slot == self.slot and what.sector in self.systems:
            export(self.team, self.systems[what.sector].field, what)

    def _direct(self, run: StoredRun, is_new: bool) -> None:
        self.director = Director(run, self.split, self.job.display, self.job.end, is_new)

    def _begin(self) -> None:
        record = preparation.first_record(self.job.request, self.note)
        self._direct(StoredRun(self.directory, record), is_new=True)
        self.note(f"starting a new run in {self.directory}")

    def _resume(self, path: Path) -> None:
        directory, request = self.directory, self.job.request

        def read() -> None:
            run = StoredRun.read(directory, path)
            record = run.record
            config = self.job.resumed(record)
            before, record.config = record.config, config
            record.given = request.given
            if config.production.target_error != before.production.target_error:
                record.state.extended_to = 0
            self._direct(run, is_new=False)
            if any(getattr(config, key) != getattr(before, key) for key in _SHAPING_RESULTS):
                self.director.unsaved, record.finished = True, False

        def set_damaged_aside() -> None:
            if path != directory.checkpoint and directory.checkpoint.exists():
                with writing(directory.damaged):
                    directory.checkpoint.replace(directory.damaged)
            for warning in self.director.run.damage_warnings():
                self.note(warning)
            self.note(f"resuming {directory}, at the stage: {self.director.method.stage}")

        self.world.on_root(read)
        self._load_fields(path)
        self.world.on_root(set_damaged_aside)

    def _load_fields(self, path: Path) -> None:
        sources, checksums = self.world.on_root(
            lambda: (self.director.set_walkers(), self.director.record.checksums)
        )
        self.store.read(path, sources, checksums)

    def _save(self) -> None:
        """Write aside, sync and rename, keeping the previous checkpoint: HDF5 has no journal."""
        directory = self.directory

        def prepare() -> tuple[list[int], int]:
            self.job.confirm_lock()
            self.director.flush_samples()
            return self.director.walkers, len(encode(self.director.record))

        def finish() -> None:
            self.director.record.checksums = checksums
            with writing(directory.unfinished):
                with open_hdf5(directory.unfinished, "r+") as file:
                    write_record(file, encode(self.director.record))
                sync(directory.unfinished)
                self.job.confirm_lock()
                directory.promote_checkpoint()
            self.director.saved()

        walkers, record_bytes = self.world.on_root(prepare)
        checksums = self.store.checksums(walkers)
        self.store.write(directory.unfinished, walkers, record_bytes + _METADATA_BYTES)
        self.world.on_root(finish)

    def _report(self) -> None:
        def write() -> bool:
            record = self.director.record
            self.job.write_report(self.director.run)
            known, record.finished = record.finished, True
            return known

        if not self.world.on_root(write):
            self._save()  # only now may `status` tell a job script that the run is finished
        directory = (self.job.outer or self.job).directory
        pending = self.job.request.config.anchor_run()
        what = "the ratios are finished, and the anchor follows" if pending else "finished"
        page = f" and {directory.page}" if self.job.request.config.plots else ""
        self.note(f"{what}; wrote {directory.results}{page}")
