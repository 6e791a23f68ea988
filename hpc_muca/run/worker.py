"""What an active rank does: resume or begin, and work in rounds until told to stop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from hpc_muca.errors import Failure
from hpc_muca.formats.source import GaugeSource
from hpc_muca.methods.description import RunDescription
from hpc_muca.parallel.hosts import compile_once
from hpc_muca.parallel.split import Split
from hpc_muca.parallel.world import World
from hpc_muca.run.beginning import first_record
from hpc_muca.run.director import Answer, Director, Pause
from hpc_muca.run.own_functions import OwnFunctions, checked_fingerprints
from hpc_muca.run.task import Supervision, Task
from hpc_muca.sampling.chain import Block, Order, execute
from hpc_muca.sampling.system import System
from hpc_muca.schema.facts import Fact
from hpc_muca.storage.directory import sync, writing
from hpc_muca.storage.fields import FieldStore
from hpc_muca.storage.gauge_files import Export, export
from hpc_muca.storage.record import encode, from_newest, open_hdf5, read_record, write_record
from hpc_muca.storage.saved_fields import set_aside_fields
from hpc_muca.storage.stored import StoredRun

_METADATA_BYTES = 2**16  # more than HDF5 needs beside the data


def make_systems(
    world: World, team: World, run: RunDescription, split: Split, starts: Mapping[int, GaugeSource]
) -> dict[int, System]:
    """This rank's share of its team's chains, by sector. Collective."""
    factory, smearing, sectors = (
        run.theory.systems,
        run.sampling.smearing,
        [*split.slots(world.rank)],
    )
    if run.config.lattice:
        compile_once(world, partial(factory.compile, smearing))
    systems = factory.create(team.comm, split.grid, sectors, smearing)

    def read_starts() -> None:
        for sector in starts.keys() & sectors:
            systems[sector].field.fill(starts[sector].links)

    world.on_all(read_starts)
    return systems


class Worker:
    """Every method is collective, and only rank 0 has a director."""

    director: Director

    def __init__(
        self,
        task: Task,
        job: Supervision,
        world: World,
        split: Split,
        starts: Mapping[int, GaugeSource],
    ) -> None:
        """`starts` holds the user's starting fields, by sector."""
        self.task, self.job, self.world, self.split = task, job, world, split
        self.directory, self.slots = task.directory, split.slots(world.rank)
        self.team = world.teams(split.domains)
        self.systems = make_systems(world, self.team, task.request.run, split, starts)
        fields = {sector: system.field for sector, system in self.systems.items()}
        places = task.request.config.observables
        self._own = OwnFunctions(world, self.team, places) if places else None
        self.store = FieldStore(world, fields, self.slots)

    def note(self, text: str) -> None:
        if self.world.is_root:
            self.job.display.note(text)

    def work(self) -> bool:
        world = self.world
        if paths := world.on_root(self.directory.checkpoints):
            from_newest(self.directory, paths, self._resume, self.note)
        else:
            world.on_root(self._begin)
        blocks: dict[int, list[Block]] | Failure = {}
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
            if decision.finished:
                if world.on_root(self._review):
                    self._mark_finished()
                    return True
                self._save()  # with the new length, lest `status` call the run finished

    def _round(self, orders: list[Order]) -> dict[int, list[Block]] | Failure:
        try:
            blocks = {
                number: execute(self.systems[order.sector], order, self._own)
                for number, order in enumerate(orders)
                if order.slot == self.slots.get(order.sector)
            }
        except Failure as error:  # the other teams hear of it from rank 0
            return error
        return blocks if self.team.is_root else {}

    def _export(self, what: Export) -> None:
        if what.slot == self.slots.get(what.sector):
            export(self.team, self.systems[what.sector].field, what)

    def _direct(self, run: StoredRun, is_new: bool) -> None:
        # The functions have just been loaded anew, perhaps long after the job first checked them.
        run.record.fingerprints = checked_fingerprints(run.record, self.directory)
        self.director = Director(run, self.split, self.job.display, self.job.end, is_new)

    def _begin(self) -> None:
        record = first_record(self.task.request, self.note)
        self._direct(StoredRun(self.directory, record), is_new=True)
        self.note(f"starting a new run in {self.directory}")

    def _resume(self, path: Path) -> None:
        directory = self.directory

        def read() -> None:
            stored = StoredRun.checked(directory, read_record(path))
            before, config = stored.record.config, self.task.resuming(stored).config
            record = replace(stored.record, config=config, given=list(self.task.request.given))
            if config.production != before.production:
                record.state.forget_extensions()
            self._direct(replace(stored, record=record), is_new=False)
            set_aside_fields(directory, record.state, self.note)
            if config.values_with(Fact.SHAPES_RESULTS) != before.values_with(Fact.SHAPES_RESULTS):
                self.director.unsaved, record.finished = True, False

        def set_damaged_aside() -> None:
            if path != directory.checkpoint and directory.checkpoint.exists():
                with writing(directory.damaged):
                    directory.checkpoint.replace(directory.damaged)
            for warning in self.director.run.damage_warnings():
                self.note(warning.text)
            self.note(f"resuming {directory}, at the stage: {self.director.schedule.stage}")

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
        checksums = self.store.write(directory.unfinished, walkers, record_bytes + _METADATA_BYTES)
        self.world.on_root(finish)

    def _review(self) -> bool:
        """Let the job look at the run on rank 0, and return whether it is finished."""
        return self.job.review(self.director.run, self.director.schedule.sectors)

    def _mark_finished(self) -> None:
        def mark() -> bool:
            known, self.director.record.finished = self.director.record.finished, True
            return known

        if not self.world.on_root(mark):
            self._save()  # only now may `status` tell a job script that the run is finished
