"""What each command does with its options. Each imports only what it needs."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hpc_muca.cli import text
from hpc_muca.cli.arguments import ANALYSIS_OPTIONS
from hpc_muca.errors import InputError
from hpc_muca.report.document import as_json, document
from hpc_muca.run.stopping import Signals, deadline
from hpc_muca.storage.directory import RunDirectory, write_whole

if TYPE_CHECKING:
    from hpc_muca.parallel.world import World
    from hpc_muca.storage.gauge_files import FieldChoice

T = TypeVar("T")
_EXAMPLES = Path(__file__).parents[1] / "examples"


def _print(result: T, options: Namespace, as_text: Callable[[T], str]) -> None:
    print(as_json(result) if options.json else as_text(result))


def run(world: World, options: Namespace, signals: Signals, started: float) -> None:
    from hpc_muca.cli import running

    end = deadline(started, options.time_limit)
    running.run(world, options, signals, end, _EXAMPLES / "configs" / "demo.yaml")


def analyze(options: Namespace, speaks: bool) -> None:
    from hpc_muca.cli.analysing import analyse
    from hpc_muca.study.options import read_options

    chosen = read_options(**{name: getattr(options, name) for name in ANALYSIS_OPTIONS})
    hint = (lambda _: None) if options.json else text.aside
    conclusion = analyse(options.directories, chosen, options.output, speaks, hint)
    if speaks:
        print(as_json(document(conclusion)) if options.json else text.results(conclusion))


def status(options: Namespace, speaks: bool) -> None:
    from hpc_muca.jobs.status import FolderStatus, status
    from hpc_muca.storage.collection import members

    if runs := members(options.directory):
        whole = FolderStatus.of(options.directory, runs, text.aside)
        if speaks:
            _print(whole, options, text.folder_status)
        return
    result = status(RunDirectory(options.directory), text.aside)
    if speaks:
        _print(result, options, text.status)


def archive(options: Namespace, speaks: bool) -> None:
    from hpc_muca.storage.archive import archive

    if speaks:
        result = archive(RunDirectory(options.directory), options.target, text.aside)
        _print(result, options, lambda found: f"wrote {found.wrote}: {found.bytes:,} bytes")


def _choice(path: Path, options: Namespace) -> FieldChoice:
    from hpc_muca.storage.gauge_files import FieldChoice

    return FieldChoice(path, options.lattice, options.sector, options.walker)


def measure(world: World, options: Namespace) -> None:
    from hpc_muca.physics.flows import Flow
    from hpc_muca.physics.sea_quarks import Flavour, SeaQuarks
    from hpc_muca.run.measure import measure_all
    from hpc_muca.schema.sections import Stout
    from hpc_muca.tools.scale_table import add_row, earlier_rows

    mass, steps, rho = options.quark_mass, options.stout_steps or 0, options.stout_rho
    if (steps or rho) and not mass:
        raise InputError("only the quarks see the stout steps. Add --quark-mass.")
    if rho and options.stout_steps is None:
        raise InputError("--stout-rho has no effect without steps. Add --stout-steps.")
    sea = SeaQuarks([Flavour(1, (), [mass])], steps, rho or Stout().rho) if mass else None
    table, beta, ratio = row = options.scale_table, options.beta, options.r0_over_w0
    if any(row) and not all(row):
        raise InputError("--scale-table, --beta and --r0-over-w0 go together. Give all three.")
    world.on_root(lambda: table and earlier_rows(table, beta))
    choices = [_choice(path, options) for path in options.field]
    result = measure_all(world, choices, Flow(options.flow_time, options.flow_step), sea)
    if world.is_root:
        _print(result, options, text.measured)
    if table:
        world.on_root(lambda: add_row(table, beta, result.scales, ratio))


def convert(world: World, options: Namespace) -> None:
    from hpc_muca.tools.convert import convert

    result = convert(world, _choice(options.field, options), options.target, options.to)
    if world.is_root:
        _print(result, options, text.measurements)


def plan(options: Namespace, speaks: bool) -> None:
    from hpc_muca.config.request import read_keys
    from hpc_muca.config.study_file import study_in
    from hpc_muca.tools.plan.plan import plan
    from hpc_muca.tools.plan.study import plan_study

    keys = read_keys(options.config, options.set)
    study = study_in(keys, options.nt)
    requests = [own.request() for own in (study.lattices.values() if study else [keys])]
    if speaks and study and len(requests) > 1:
        found = plan_study(requests, study.seeds, options.error, options.ranks)
        _print(found, options, text.study_plan)
    elif speaks:
        _print(plan(requests[0], options.error, options.ranks), options, text.plan)


def examples(options: Namespace, speaks: bool) -> None:
    sources = sorted(_EXAMPLES.glob("*/*.*"))
    copies = {options.directory / p.relative_to(_EXAMPLES): p.read_bytes() for p in sources}
    for path, contents in copies.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == contents):
            raise InputError(f"{path} exists, and is never overwritten. Choose another directory.")
    if speaks:
        for path, contents in copies.items():
            if not path.exists():
                write_whole(path, contents)
        _print({"files": [*map(str, copies)]}, options, lambda found: "\n".join(found["files"]))


def bench(world: World, options: Namespace) -> None:
    from hpc_muca.parallel.nodes import agree_on_vectors

    agree_on_vectors(world)
    from hpc_muca.tools.bench.timing import benchmark

    result = benchmark(world, options.lattice, options.openqcd)
    if world.is_root:
        _print(result, options, text.timings)
