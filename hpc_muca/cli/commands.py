"""What each command does with its options. Each imports only what it needs."""

from __future__ import annotations

import difflib
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hpc_muca.cli import text
from hpc_muca.cli.arguments import ANALYSIS_OPTIONS, COMMANDS
from hpc_muca.errors import Failure, InputError
from hpc_muca.report.document import as_json, document
from hpc_muca.run.stopping import Signals, deadline
from hpc_muca.storage.directory import RunDirectory, write_whole
from hpc_muca.storage.lock import is_held

if TYPE_CHECKING:
    from hpc_muca.config.request import Request
    from hpc_muca.parallel.world import World
    from hpc_muca.storage.gauge_files import FieldChoice

T = TypeVar("T")
_EXAMPLES = Path(__file__).parents[1] / "examples"
_DEFAULT_CONFIG = Path("hpc_muca.yaml")


def _aside(note: str) -> None:
    print(f"hpc_muca: {note}", file=sys.stderr, flush=True)


def _print(result: T, options: Namespace, as_text: Callable[[T], str]) -> None:
    print(as_json(result) if options.json else as_text(result))


def _find_request(options: Namespace) -> tuple[Request, Path, str]:
    """The request, its default directory, and what to tell the user about the choice."""
    from hpc_muca.config.named_tables import EarlierRun
    from hpc_muca.config.request import read_request
    from hpc_muca.storage.record import newest_record

    path = options.config or (_DEFAULT_CONFIG if _DEFAULT_CONFIG.exists() else None)
    if path is None:
        demo = _EXAMPLES / "configs" / "demo.yaml"
        request = read_request(demo, options.set, name="the built-in demo")
        return (
            request,
            Path("runs/demo"),
            f"no CONFIG and no {_DEFAULT_CONFIG}: running the built-in demo",
        )
    if not path.exists() and (meant := difflib.get_close_matches(str(path), COMMANDS, 1, 0.75)):
        raise InputError(f"{path} is neither a file nor a command. Did you mean {meant[0]}?")
    default = Path("runs", path.stem)
    place = RunDirectory(options.output or default)
    earlier = EarlierRun(
        lambda: newest_record(place, lambda _: None).config if place.records() else None, _aside
    )
    return read_request(path, options.set, earlier=earlier), default, f"configuration: {path}"


def run(world: World, options: Namespace, signals: Signals, started: float) -> None:
    from hpc_muca.cli.display import Console
    from hpc_muca.run.job import Job

    request, default, choice = world.on_root(lambda: _find_request(options))
    directory = RunDirectory(options.output or default)
    with Console(choice) as console:
        job = Job(request, directory, console, signals, deadline(started, options.time_limit))
        job.run(world)
        if job.conclusion:
            console.conclude(text.results(job.conclusion))


def analyze(options: Namespace, speaks: bool) -> None:
    from hpc_muca.report.outputs import write_outputs
    from hpc_muca.report.superseded import what_is_lost
    from hpc_muca.storage.stored import StoredRun
    from hpc_muca.study.joining import conclude, with_anchors
    from hpc_muca.study.options import AnalysisOptions, read_options

    chosen = read_options(**{name: getattr(options, name) for name in ANALYSIS_OPTIONS})
    first, notes = RunDirectory(options.directories[0]), list[str]()
    is_idle = bool(first.checkpoints()) and not is_held(first.lock)  # an archive is only read
    try:
        runs = [StoredRun.open(RunDirectory(path), notes.append) for path in options.directories]
        conclusion = conclude(with_anchors(runs, notes.append), chosen)
    finally:  # they may explain a failure
        for note in notes if speaks else ():
            _aside(note)
    if not speaks:
        return
    is_own = len(runs) == 1 and chosen == AnalysisOptions()
    if options.output:
        target = RunDirectory(options.output)
        if target.outputs() or target.records():
            raise InputError(
                f"{target} already holds output, which is never overwritten. "
                "Choose another --output."
            )
        write_outputs(conclusion, target)
    elif is_own and (lost := what_is_lost(conclusion, first)):
        _aside(
            f"these results lack {lost}, which {first.results} has, so that is left as it is. "
            "Restore what is missing from a backup, or add --output DIR to keep these too."
        )
    elif is_own and is_idle and not (notes or is_held(first.lock)):
        try:
            write_outputs(conclusion, first)
        except Failure as failure:
            _aside(str(failure))
    elif not options.json:
        _aside("to keep these results, with their plots and report, add --output DIR")
    print(as_json(document(conclusion)) if options.json else text.results(conclusion))


def status(options: Namespace, speaks: bool) -> None:
    from hpc_muca.run.status import status

    result = status(RunDirectory(options.directory), _aside)
    if speaks:
        _print(result, options, text.status)


def archive(options: Namespace, speaks: bool) -> None:
    from hpc_muca.storage.archive import archive

    if speaks:
        result = archive(RunDirectory(options.directory), options.target, _aside)
        _print(result, options, lambda found: f"wrote {found.wrote}: {found.bytes:,} bytes")


def _choice(path: Path, options: Namespace) -> FieldChoice:
    from hpc_muca.storage.gauge_files import FieldChoice

    return FieldChoice(path, options.lattice, options.sector, options.walker)


def measure(world: World, options: Namespace) -> None:
    from hpc_muca.dynamics.flows import Flow
    from hpc_muca.dynamics.sea import Flavour, Sea
    from hpc_muca.report.scale_table import add_row, earlier_rows
    from hpc_muca.run.measure import measure_all
    from hpc_muca.schema.sections import Stout

    mass, steps, rho = options.quark_mass, options.stout_steps or 0, options.stout_rho
    if (steps or rho) and not mass:
        raise InputError("only the quarks see the stout steps. Add --quark-mass.")
    if rho and options.stout_steps is None:
        raise InputError("--stout-rho has no effect without steps. Add --stout-steps.")
    sea = Sea([Flavour(1, (), [mass])], steps, rho or Stout().rho) if mass else None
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
    from hpc_muca.storage.gauge_files import convert

    result = convert(world, _choice(options.field, options), options.target, options.to)
    if world.is_root:
        _print(result, options, text.measurements)


def plan(options: Namespace, speaks: bool) -> None:
    from hpc_muca.config.request import read_request
    from hpc_muca.plan.plan import plan

    request = read_request(options.config, options.set)
    if speaks:
        _print(plan(request, options.error, options.ranks), options, text.plan)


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
    from hpc_muca.bench.timing import benchmark

    result = benchmark(world, options.lattice, options.openqcd)
    if world.is_root:
        _print(result, options, text.timings)
