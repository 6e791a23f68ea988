"""The default command, which runs a configuration, or each run of a study in turn."""

import difflib
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from hpc_muca.cli import text
from hpc_muca.cli.analysing import analyse
from hpc_muca.cli.display import Console
from hpc_muca.config.earlier_run import EarlierRun
from hpc_muca.config.request import GivenKeys, Request, read_keys
from hpc_muca.config.resolving import describe
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.jobs.job import Job
from hpc_muca.parallel.world import World
from hpc_muca.run.stopping import Signals
from hpc_muca.storage.collection import member_directory, members
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.record import newest_record
from hpc_muca.study.options import AnalysisOptions

_DEFAULT_CONFIG = Path("hpc_muca.yaml")


class _Work(NamedTuple):
    """The runs that a command line asks for."""

    runs: dict[Path, Request]  # by output directory
    greeting: str  # the line that says which configuration is used
    study: Path | None = None  # the folder of a study, if all of it is to be run


def _find_keys(options: Namespace, demo: Path) -> tuple[GivenKeys, Path, str]:
    """Return the keys, their default output directory, and a line that says where they are from."""
    path = options.config or (_DEFAULT_CONFIG if _DEFAULT_CONFIG.exists() else None)
    if path is None:
        greeting = f"no CONFIG and no {_DEFAULT_CONFIG}: running the built-in demo"
        return read_keys(demo, options.set, "the built-in demo"), Path("runs/demo"), greeting
    if not path.exists() and (
        meant := difflib.get_close_matches(str(path), options.command_names, 1, 0.75)
    ):
        raise InputError(f"{path} is neither a file nor a command. Did you mean {meant[0]}?")
    return read_keys(path, options.set), Path("runs", path.stem), f"configuration: {path}"


def _request(keys: GivenKeys, path: Path) -> Request:
    """Resolve the keys. A stored run in this directory keeps the defaults that it began with."""
    directory = RunDirectory(path)
    if not directory.checkpoints():
        return keys.request()
    stored = newest_record(directory, lambda _: None)
    return keys.request(
        EarlierRun(describe(stored.config), stored.given, stored.automatic, text.print_note)
    )


def _find_work(options: Namespace, demo: Path) -> _Work:
    """Return the single run, the whole study, or the one member of a study that is asked for."""
    keys, default_path, greeting = _find_keys(options, demo)
    if study := study_in(keys, options.nt):
        if options.nt is None:
            folder = options.output or default_path
            if RunDirectory(folder).records():
                raise InputError(f"{folder} holds a single run. Choose another --output.")
            by_path = {
                member_directory(folder, *nt_and_seed): run_keys
                for nt_and_seed, run_keys in study.members().items()
            }
            runs = {path: _request(run_keys, path) for path, run_keys in by_path.items()}
            return _Work(runs, greeting, folder)
        ((nt_and_seed, keys),) = study.members().items()
        default_path = member_directory(default_path, *nt_and_seed)
    path = options.output or default_path
    if study and members(path):
        raise InputError(
            f"--output: with --nt it is the run's own, like {member_directory(path, *nt_and_seed)}."
        )
    return _Work({path: _request(keys, path)}, greeting)


def run(world: World, options: Namespace, signals: Signals, end: float | None, demo: Path) -> None:
    """Work on each run in turn, and analyse a study once all its runs are finished. Collective.

    `end` is the deadline in seconds since the epoch, and `demo` the configuration to use if there
    is no other.
    """
    work = world.on_root(lambda: _find_work(options, demo))
    for path, request in work.runs.items():
        with Console(f"{work.greeting}, for {path}" if work.study else work.greeting) as console:
            job = Job(request, RunDirectory(path), console, signals, end)
            job.run(world)
            if job.conclusion:
                console.conclude(text.results(job.conclusion))
        if work.study and not world.broadcast(bool(job.conclusion)):
            return
    if folder := work.study:
        world.on_root(lambda: print(f"\n{text.results(analyse([folder], AnalysisOptions()))}"))
