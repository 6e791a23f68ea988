"""Writing the job script that carries out a plan, from one of the example scripts."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from hpc_muca.tools.plan.plan import Plan
from hpc_muca.tools.plan.study import StudyPlan

_REPLACED = "#SBATCH --time=", "##SBATCH --mem-per-cpu="  # the plan's options take their place


def planned_keys(plan: Plan | StudyPlan) -> list[str]:
    """Return the KEY=VALUE assignments that give the runs their planned lengths.

    A single run also gets the target error, so that it goes on if the forecast was too hopeful.
    """
    if isinstance(plan, Plan):
        proposals = [plan.proposal]
        keys = [f"production.updates={plan.proposal.updates}"]
        if plan.has_sectors:
            keys.append(f"production.target_error={plan.target_error:g}")
        if anchor := plan.proposal.anchor_updates:
            keys.append(f"anchor.updates={anchor}")
    else:
        proposals = [lattice.proposal for lattice in plan.lattices]
        keys = ["production.updates=", f"study.updates={[each.updates for each in proposals]}"]
        if anchors := [each.anchor_updates for each in proposals if each.anchor_updates]:
            keys += ["anchor.updates=", f"study.anchor_updates={anchors}"]
    aspect = proposals[0].anchor_aspect
    return [*keys, f"anchor.aspect={aspect:g}"] if aspect else keys


def job_script(plan: Plan | StudyPlan, examples: Path, config: Path, options: Sequence[str]) -> str:
    """Return a script that needs no arguments. `options` are the user's own for the run."""
    is_study = isinstance(plan, StudyPlan)
    sbatch = plan.sbatch if isinstance(plan, StudyPlan) else plan.proposal.sbatch
    defaults = {"PYTHON": shlex.quote(sys.executable)}
    if isinstance(plan, StudyPlan) and plan.runs:
        defaults["RUNS"] = " ".join(plan.runs)
    arguments = [str(config.absolute()), f"runs/{config.stem}", *options]
    arguments += [word for key in planned_keys(plan) for word in ("--set", key)]

    example = (examples / ("study.sbatch" if is_study else "run.sbatch")).read_text("utf-8")
    lines = ["#!/bin/bash", "# hpc-muca plan wrote this script. Submit it with no arguments.", "#"]
    for line in example[example.index("#SBATCH") :].splitlines():
        name = line.partition("=")[0]
        if name == "#SBATCH --ntasks":
            lines += [f"#SBATCH {option}" for option in sbatch.split()]
        elif name in defaults:
            lines.append(f"{name}=${{{name}:-{defaults[name]}}}")
        elif name == "config":
            lines += [f"set -- {shlex.join(arguments)}", "config=$1"]
        elif not line.startswith(_REPLACED):
            lines.append(line)
    return "\n".join(lines) + "\n"
