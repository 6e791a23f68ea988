"""The command `plan`, for a run or a study."""

from argparse import Namespace
from pathlib import Path

from hpc_muca.cli import text
from hpc_muca.config.request import read_keys
from hpc_muca.config.study_file import study_in
from hpc_muca.errors import InputError
from hpc_muca.storage.directory import write_atomically
from hpc_muca.tools.plan.jobs import Site
from hpc_muca.tools.plan.plan import Plan, plan_run
from hpc_muca.tools.plan.script import job_script
from hpc_muca.tools.plan.study import StudyPlan, plan_study


def _write_script(forecast: Plan | StudyPlan, options: Namespace, examples: Path) -> None:
    if forecast.obstacle:
        raise InputError(f"--script: {options.script} is not written, as {forecast.obstacle}")
    own = [word for assignment in options.set for word in ("--set", assignment)]
    script = job_script(forecast, examples, options.config, own)
    write_atomically(options.script, script.encode())
    text.print_note(f"to carry out this plan: sbatch {options.script}")


def plan(options: Namespace, examples: Path) -> None:
    """Print the forecast, and write any script that is asked for from one of the `examples`."""
    keys = read_keys(options.config, options.set)
    study = study_in(keys, options.nt)
    requests = [lattice.request() for lattice in (study.lattices.values() if study else [keys])]
    if options.script and options.script.exists():
        raise InputError(f"--script: {options.script} exists, and is never overwritten.")
    if options.script and study and len(requests) == 1:
        raise InputError("--script: a study needs two or more lattices for it. Leave out --nt.")
    if not options.speaks:
        return
    site = Site(
        options.cores_per_node, options.most_ranks, options.longest_time, options.largest_array
    )
    forecast: Plan | StudyPlan
    if study and len(requests) > 1:
        labelled = dict(zip(study.lattices, requests, strict=True))
        forecast = plan_study(labelled, study.seeds, options.error, options.ranks, site)
        text.show(forecast, options, text.study_plan)
    else:
        forecast = plan_run(requests[0], options.error, options.ranks, site)
        text.show(forecast, options, text.plan)
    if options.script:
        _write_script(forecast, options, examples)
