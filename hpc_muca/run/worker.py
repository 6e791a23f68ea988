"""What each rank that is not idle does: it begins or resumes a run, and works on it in rounds."""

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
from hpc_muca.run.task import Supervision, Task, Verdict
from hpc_muca.run.user_functions import UserFunctions, checked_fingerprints
from hpc_muca.sampling.chain import Block, Order, execute
from hpc_muca.sampling.system import System
from hpc_muca.schema.facts import Fact
from hpc_muca.storage.directory import sync, writing
from hpc_muca.storage.fields import FieldStore
from hpc_muca.storage.gauge_files import Export, export
from hpc_muca.storage.record import encode, from_newest, open_hdf5, read_record, write_record
from hpc_muca.storage.saved_fields import set_aside_fields
from hpc_muca.storage.stored import StoredRun

_METADATA_BYTES = 2**16  # more than a checkpoint needs beside its fields and its record


def make_systems(
    world: World, team: World, run: RunDescription, split: Split, starts: Mapping[int, GaugeSource]
) -> dict[int, System]:
    """Return this rank's share of its team's chains, by sector. Collective.

    `starts` holds the user's starting fields, by sector.
    """
    factory, smearing = run.theory.systems, run.sampling.smearing
    sectors = list(split.slots(world.rank))
    if run.config.lattice:
        compile_once(world, partial(factory.compile, smearing))
    systems = factory.create(team.comm, split.grid, sectors, smearing)

    def read_starts() -> None:
        for sector in starts.keys() & sectors:
            systems[sector].field.fill(starts[sector].links)

    world.on_all(read_starts)
    return systems


class Worker:
    """One rank's part in a run. Only rank 0 has a director.

    `note`, `_direct` and `_begin` act on rank 0 alone, and `_round` and `_export` within a team.
    All other methods are collective.
    """

    director: Director

    def __init__(
        self,
        task: Task,
        job: Supervision,
        world: World,
        split: Split,
        starts: Mapping[int, GaugeSource],
    ) -> None:
        """`world` holds the ranks that are not idle, and `starts` the user's fields by sector."""
        self.task, self.job, self.world, self.split = task, job, world, split
        self.directory = task.directory
        self.slots = split.slots(world.rank)
        self.team = world.teams(split.domains)
        self.systems = make_systems(world, self.team, task.request.run, split, starts)
        fields = {sector: system.field for sector, system in self.systems.items()}
        observables = task.request.config.observables
        self._user_functions = UserFunctions(world, self.team, observables) if observables else None
        self.store = FieldStore(world, fields, self.slots)

    def note(self, text: str) -> None:
        """Tell the user of an event. Ranks other than the first stay silent."""
        if self.world.is_root:
            self.job.display.note(text)

    def work(self) -> Verdict:
        """Work until the run ends or changes its configuration, or until the job must stop."""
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
            for gauge_file in decision.exports:
                world.on_all(partial(self._export, gauge_file))
            if decision.save:
                self._save()
            if decision.stalled:
                raise decision.stalled
            if decision.stop:
                if world.is_root:  # only it has a director
                    self.note(
                        f"stopped with a checkpoint: {decision.stop}. Saving took "
                        f"{self.director.checkpoint_seconds:.3f} s. The same command resumes the "
                        "run."
                    )
                return Verdict.UNFINISHED
            if decision.clone:
                self._load_fields(self.directory.checkpoint)
            if decision.finished and (verdict := self._finish()) != Verdict.UNFINISHED:
                return verdict

    def _round(self, orders: list[Order]) -> dict[int, list[Block]] | Failure:
        """Carry out this team's orders. Its first rank returns their blocks, by order number."""
        try:
            blocks = {
                number: execute(self.systems[order.sector], order, self._user_functions)
                for number, order in enumerate(orders)
                if order.slot == self.slots.get(order.sector)
            }
        except Failure as error:  # the other teams hear of it from rank 0
            return error
        return blocks if self.team.is_root else {}

    def _export(self, gauge_file: Export) -> None:
        if gauge_file.slot == self.slots.get(gauge_file.sector):
            export(self.team, self.systems[gauge_file.sector].field, gauge_file)

    def _make_director(self, run: StoredRun, is_new: bool) -> None:
        """Make the director of this run."""
        # The functions have just been loaded anew, perhaps long after the job first checked them.
        references = run.record.config.observables
        run.record.fingerprints = checked_fingerprints(references, run.record, self.directory)
        self.director = Director(run, self.split, self.job.display, self.job.end, is_new)

    def _begin(self) -> None:
        record = first_record(self.task.request, self.note)
        self._make_director(StoredRun(self.directory, record), is_new=True)
        self.note(f"starting a new run in {self.directory}")

    def _resume(self, path: Path) -> None:
        """Go on from this checkpoint, or raise `DamagedError` on every rank."""
        directory = self.directory

        def read() -> None:
            stored = StoredRun.checked(directory, read_record(path))
            before, config = stored.record.config, self.task.resuming(stored).config
            record = replace(stored.record, config=config, given=list(self.task.request.given))
            if config.production != before.production:
                record.state.forget_extensions()
            self._make_director(replace(stored, record=record), is_new=False)
            set_aside_fields(directory, record.state, self.note)
            if config.values_with(Fact.SHAPES_RESULTS) != before.values_with(Fact.SHAPES_RESULTS):
                self.director.unsaved = True
                record.finished = False  # the results must be written again

        def set_damaged_aside() -> None:
            if path != directory.checkpoint and directory.checkpoint.exists():
                with writing(directory.damaged):
                    directory.checkpoint.replace(directory.damaged)
            for warning in self.director.run.damage_warnings():
                self.note(warning.text)
            self.note(f"resuming {directory}, at the stage: {self.director.schedule.activity}")

        self.world.on_root(read)
        self._load_fields(path)
        self.world.on_root(set_damaged_aside)

    def _load_fields(self, path: Path) -> None:
        """Give every walker of the present split a field from this checkpoint."""
        sources, checksums = self.world.on_root(
            lambda: (self.director.set_walkers(), self.director.record.checksums)
        )
        self.store.read(path, sources, checksums)

    def _save(self) -> None:
        """Write a checkpoint, and keep the previous one.

        HDF5 has no journal, so the file is written under another name, synced and then renamed.
        """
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

    def _finish(self) -> Verdict:
        """Let the job review a run that has reached its length, and return its verdict.

        The checkpoint calls the run finished only after its results are written, because `status`
        then tells a job script to stop. If the run goes on, the checkpoint gets its new length.
        """

        def review() -> tuple[Verdict, bool]:
            record = self.director.record
            verdict = self.job.review(self.director.run, self.director.schedule.sectors)
            must_save = verdict != Verdict.FINISHED or not record.finished
            record.finished = verdict == Verdict.FINISHED
            return verdict, must_save

        verdict, must_save = self.world.on_root(review)
        if must_save:
            self._save()
        return verdict
