"""One job: it checks a request, takes the directory, and works on the run and its anchor in turn.

An anchor is an ordinary run of the charge method, with a directory and checkpoints of its own. Only
the job knows that the two belong together. It analyses them together whenever one has reached its
planned length, and lengthens either for as long as the error asks for it.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from hpc_muca.config.advice import advice
from hpc_muca.config.compatibility import may_change
from hpc_muca.config.request import Request
from hpc_muca.config.resolving import anchor_run, describe
from hpc_muca.errors import InputError
from hpc_muca.formats.source import GaugeSource
from hpc_muca.jobs.extension import anchor_is_due, anchor_updates, extend, wants_q0_chain
from hpc_muca.jobs.introduction import introduction
from hpc_muca.jobs.target import length_announcement, target_error
from hpc_muca.methods.description import RunDescription
from hpc_muca.parallel.hosts import agree_on_vector_width, check_shared, named
from hpc_muca.parallel.memory import check_memory, method_bytes
from hpc_muca.parallel.split import Split, choose_split, idle_report
from hpc_muca.parallel.world import World
from hpc_muca.phrases import counted, crossed
from hpc_muca.report.outputs import write_outputs
from hpc_muca.report.superseded import set_aside
from hpc_muca.run.director import Display
from hpc_muca.run.starts import starting_fields, without_missing_starts
from hpc_muca.run.stopping import Signals
from hpc_muca.run.task import Supervision, Task, Verdict
from hpc_muca.run.worker import Worker
from hpc_muca.sampling.sector import FINISHED, AnySampler
from hpc_muca.schema.facts import Fact
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.failure import recording_failure
from hpc_muca.storage.lock import Lock
from hpc_muca.storage.record import newest_record
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.anchors import with_anchors
from hpc_muca.study.joining import LatticeConclusion, conclude_lattice
from hpc_muca.study.options import AnalysisOptions


@dataclass
class Job:
    """What the user asked for. Every rank has one, but only rank 0 reports and holds the lock."""

    request: Request
    directory: RunDirectory
    display: Display
    signals: Signals
    end: float | None  # the deadline, in seconds since the epoch
    conclusion: LatticeConclusion | None = None  # the latest results, on rank 0
    _lock: Lock = field(init=False)

    def check(self, world: World) -> tuple[Task, Split]:
        """Refuse a request that these ranks cannot carry out. Collective, and it only reads.

        Return the main run's task, and the way in which it shares out the ranks.
        """
        main = world.on_root(lambda: Task(self.request, self.directory).checked(self.display.note))
        self.request = main.request
        config = self.request.config
        anchor = world.on_root(self._anchor_task)
        # An anchor that these ranks cannot run is refused now, and not after the main run.
        runs = [task.request.run for task in (main, anchor) if task]
        try:
            splits = [choose_split(run, world.size) for run in runs]
        except InputError as error:
            raise InputError(f"{self.request.source}: {error}") from None
        if config.lattice:
            for run, split in zip(runs, splits, strict=True):
                lattice, more = run.config.extents, method_bytes(run)
                check_memory(world, lattice, split.domains, self.request.source, more)
            world.on_root(main.check_functions)
        world.on_root(self.directory.check_usable)
        return main, splits[0]

    def run(self, world: World, on_start: Callable[[], None] | None = None) -> None:
        """Work until the results are written, or until told to stop. Collective.

        Rank 0 calls `on_start` once the job has passed every check and has taken its directory.
        """
        note = self.display.note
        main, split = self.check(world)
        config = self.request.config
        check_shared(world, self.directory.path)
        machine = f"{world.library} on {named(world.hosts)}"
        if config.lattice:
            machine += f"; SIMD vectors of {agree_on_vector_width(world)} bits"
        starts = starting_fields(world, self.request, self.directory, note)
        world.on_root(self._take_directory)  # nothing has been written before this
        with contextlib.ExitStack() as cleanup:
            if world.is_root:
                cleanup.callback(self._lock.release)
                cleanup.enter_context(recording_failure(self.directory))
                self._introduce(split, world.size, machine)
            if on_start:
                world.on_root(on_start)
            self._work_in_turn(world, main, starts)

    def _anchor_task(self, updates: int | None = None) -> Task | None:
        """Return the anchor's task, if there is one, with this length or the configured one."""
        run, note = self.request.run, self.display.note
        if not run.anchor:
            return None
        config = run.anchor.config
        directory = self.directory.anchor(config.range.min)
        if directory.checkpoints():  # it keeps the box in which it began
            lattice = newest_record(directory, lambda _: None).config.extents
            config = anchor_run(run.config, lattice).config
        if updates:
            config = config.with_keys({"production.updates": updates})
        if updates and not directory.checkpoints():  # it is about to begin
            config = without_missing_starts(config, note)
        # The keys that count as given are those whose new values a stored anchor takes over.
        passed = (key for key in self.request.given if config.has_fact(key, Fact.PASSED_TO_ANCHOR))
        given = [*(key for key in passed if may_change(key, run.method)), "production.updates"]
        request = Request(config, self.request.source, given, description=describe(config))
        return Task(request, directory, "move that folder away to begin it anew").checked(note)

    def _take_directory(self) -> None:
        self.directory.create()
        self._lock = Lock(self.directory.lock, self.display.note)

    def _introduce(self, split: Split, ranks: int, machine: str) -> None:
        """Tell the user what a new run will do, how the job is set up, and its defaults."""
        request, run, note = self.request, self.request.run, self.display.note
        self.display.open_log(self.directory.log)
        if not self.directory.checkpoints():
            for line in introduction(run):
                note(line)
        self._report_split("running", run, split, ranks)
        note(machine)
        in_use = request.config.flat  # a run that is resumed keeps the defaults that it had
        for default in request.applied:
            if in_use.get(default.key) == default.value:
                note(str(default))
        if 0 not in run.sectors:
            note(
                "the local estimator compares the caloron with the rest of its own box, so no Q "
                "= 0 chain is needed so far"
            )
        for line in length_announcement(run):
            note(line)
        for notice in advice(run, request.given):
            note(f"warning: {notice.text}")

    def _report_split(self, opening: str, run: RunDescription, split: Split, ranks: int) -> None:
        """Say how a run shares out the ranks, and whether it leaves any of them idle."""
        self.display.note(f"{opening} on {counted(ranks, 'rank')}: {split}")
        if idle := idle_report(run, split, ranks):
            self.display.note(idle)

    def _work_in_turn(self, world: World, main: Task, starts: Mapping[int, GaugeSource]) -> None:
        """Finish the run and then its anchor, and both again while the error asks. Collective."""
        is_first = True

        def due_anchor() -> Task | None:
            """Announce the run's results, and return the anchor's task if that is to follow.

            Even a finished anchor is opened once, since its keys may have changed.
            """
            run = StoredRun(self.directory, newest_record(self.directory, lambda _: None))
            is_due = anchor_is_due(run)
            self._announce(
                "the ratios are finished, and the anchor follows" if is_due else "finished"
            )
            return self._anchor_task(anchor_updates(run.record)) if is_first or is_due else None

        while self._work(world, main, starts) and (anchor := world.on_root(due_anchor)):
            is_first = False
            anchor_starts = starting_fields(
                world, anchor.request, anchor.directory, self.display.note
            )
            world.on_root(partial(self._begin_anchor, anchor, world.size))
            if not self._work(world, anchor, anchor_starts):
                return
            world.on_root(lambda: self._announce("finished"))
            if not target_error(self.request.run):
                return

    def _begin_anchor(self, anchor: Task, ranks: int) -> None:
        """Make the anchor's directory, and say how it runs and, if it is new, by which method."""
        anchor.directory.create()
        run, lattice = anchor.request.run, anchor.request.config.extents
        self._report_split("the anchor is running", run, choose_split(run, ranks), ranks)
        if not anchor.directory.checkpoints():
            for line in run.sampling.outline():
                self.display.note(line)
        elif (asked := self.request.run.anchor) and asked.config.lattice != lattice:
            self.display.note(
                f"the anchor stays on the {crossed(lattice)} lattice, where it began; to begin it "
                f"anew on {crossed(asked.config.extents)}, move {anchor.directory} away"
            )

    def _work(self, world: World, task: Task, starts: Mapping[int, GaugeSource]) -> bool:
        """Work on one run, and return whether it is finished. Collective."""
        note = self.display.note
        # Only rank 0 has the lock, so it is not looked up before the call.
        supervision = Supervision(
            self.display, self.signals, self.end, lambda: self._lock.confirm(), self._review
        )

        def work(active: World) -> Verdict:
            return Worker(task, supervision, active, split, starts).work()

        while True:
            self.conclusion = None  # any earlier results are about to be outdated
            split = choose_split(task.request.run, world.size)
            if (verdict := world.on_first_ranks(split.ranks, work)) != Verdict.CHANGED:
                return verdict == Verdict.FINISHED
            task = world.on_root(partial(task.checked, note))
            starts = starting_fields(world, task.request, task.directory, note)

    def _review(self, run: StoredRun, sectors: Sequence[AnySampler]) -> Verdict:
        """Write the results of a run, or else give it more work.

        The run is the main one or its anchor. If only the anchor must grow, the main run counts as
        finished for now.
        """
        note = self.display.note
        runs = with_anchors([run], note)
        conclusion = conclude_lattice(runs, AnalysisOptions(for_job=True))
        if wants_q0_chain(run.description, conclusion):
            note(
                "a short chain in Q = 0 is now the cheapest way to lower the error, so one is added"
            )
            run.record.config = run.record.config.with_keys({"local.q0_chain": True})
            return Verdict.CHANGED
        if extend(runs, sectors, conclusion, note):
            run.record.finished = False
            if any(sector.stage != FINISHED for sector in sectors):
                return Verdict.UNFINISHED
        self._write(conclusion, run.directory)
        if run.directory.path != self.directory.path:  # the anchor renews the run's results too
            self._write(
                conclude_lattice([StoredRun.open(self.directory, note), run]), self.directory
            )
        return Verdict.FINISHED

    def _write(self, conclusion: LatticeConclusion, directory: RunDirectory) -> None:
        self.conclusion = conclusion
        set_aside(conclusion, directory, self.display.note)
        write_outputs(conclusion, directory, self.display.note, self.request.config.plots)

    def _announce(self, what: str) -> None:
        page = f" and {self.directory.page}" if self.request.config.plots else ""
        self.display.note(f"{what}; wrote {self.directory.results}{page}")
