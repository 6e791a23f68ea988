"""The first lines of a new run's log, which say what it will compute, how, and in which words."""

from hpc_muca.methods.description import RunDescription
from hpc_muca.phrases import crossed


def _place(run: RunDescription) -> str:
    lattice = run.config.lattice
    return f"on the {crossed(lattice)} lattice" if lattice else "in a test model"


def _goal(run: RunDescription) -> str:
    """Say what the run computes, on which lattice, and in which range."""
    config, span = run.config, run.config.range
    if not config.topology.constrained:
        quantity = "thermodynamic observables, without regard to topology,"
    elif run.anchor or run.method.runs_at_rows:
        quantity = "the topological susceptibility χ"
    else:
        quantity = "how the topological susceptibility χ changes with the temperature,"
    ends = sorted({span.min, span.max})
    extent = f"β = {' to '.join(f'{beta:.6g}' for beta in ends)}"
    temperatures = [*map(run.theory.temperature, ends)]
    if all(temperatures):
        extent += f" (T = {' to '.join(f'{t:.3g}' for t in temperatures)} Tc)"
    return f"this run computes {quantity} {_place(run)}, at {extent}"


def _terms(run: RunDescription) -> list[str]:
    """Explain the words that the lines of progress use."""
    update = "one heatbath sweep with its overrelaxation"
    if run.config.update.algorithm == "hmc":
        update = f"one {'RHMC' if run.config.quarks else 'HMC'} trajectory"
    lines = [f"an update is {update}, and a walker is one Markov chain"]
    if run.config.topology.constrained:
        when = "during thermalisation, " if run.method.changes_sector else ""
        lines.append(
            f"{when}a sector check measures Q after each block of updates, and rejects the block "
            "if the field has left its topological sector"
        )
    return lines


def introduction(run: RunDescription) -> list[str]:
    """Return the lines that tell a newcomer what a run is going to do, and why."""
    lines = [_goal(run)]
    if run.config.topology.constrained:
        lines.append(
            "at high temperature χa⁴ is Z₁/Z₀ per lattice site, where Z₀ and Z₁ are the "
            "partition functions of the sectors Q = 0 and |Q| = 1"
        )
    lines += run.sampling.outline()
    if run.config.topology.constrained and not run.method.changes_sector and run.estimator.outline:
        lines.append(f"the {run.estimator.name} estimator {run.estimator.outline}")
    if run.anchor:
        lines.append(
            "an anchor follows: a run of the charge method at β = "
            f"{run.anchor.config.range.min:.6g} {_place(run.anchor)}, which gives Z₁/Z₀ itself "
            "there, and so χ along the whole curve"
        )
    return [*lines, *_terms(run)]
