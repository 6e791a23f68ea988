"""The local estimator's tails, and its difference from the whole box, in runs or their archives.

    python validation/local_bias.py validation/data/local_8/*

A tail is what a term of D gains as its window widens. The term with the flow times t and t′ is the
excess of the action at t over that at t′. Runs with `local.cross_check` are also compared with the
whole box, which is the same sum of terms with no windows, less its value in Q = 0.
"""

import sys
from pathlib import Path

import numpy as np

from hpc_muca.analysis.estimate import Estimate
from hpc_muca.analysis.local import pooled_average
from hpc_muca.analysis.local_rule import LEVELS
from hpc_muca.analysis.shells import linearised, mean_of
from hpc_muca.dynamics.update import FLOWED
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.merging import MergedRuns

_WIDER = 1.3


def text(estimate: Estimate) -> str:
    return f"{estimate.values[0]:.2f} ± {estimate.errors[0]:.2f}"


def mean(samples, parts) -> Estimate:
    return mean_of(pooled_average(samples, linearised(parts)), parts)


def tails(samples, series) -> None:
    windows, maps = series.windows, [series.shells[FLOWED[level]] for level in LEVELS]
    times = [0, *(windows.flow_times[level] for level in LEVELS)]
    terms = [(series.in_blocks, series.rough)] + [
        (series.held, lambda radius, excess=a - b: windows.excess(excess, radius))
        for a, b in zip(maps, [*maps[1:], 0], strict=True)
    ]
    print(f"| flow time | R·T | the term | its gain from R/{_WIDER} to R | and on to {_WIDER} R |")
    for time, radius, (weighted, term) in zip(times, windows.radii, terms, strict=True):
        narrow, own, wide = (term(radius * _WIDER**n) for n in (-1, 0, 1))
        cells = [text(mean(samples, weighted(x))) for x in (own, own - narrow, wide - own)]
        print(f"| {time:.3g} | {radius:.2f} | {' | '.join(cells)} |")
    early = windows.excess(series.shells[FLOWED[0]] - maps[0], windows.radii[0])
    terms, weights = series.in_blocks(early)
    skew = mean(samples, [*series.held(early), -terms, weights])
    print(
        f"counting rejected blocks moves the term from {windows.flow_times[0]:.3g} "
        f"to {times[1]:.3g} by {text(skew)}"
    )
    print(f"D = {text(mean(samples, series.parts(windows.radii)))}; bound {windows.bias_bound:.1%}")


def whole_box(samples, series, beta: float, multiple: float) -> list[np.ndarray]:
    """The parts of ⟨S⟩ at one coupling."""
    shells, theory = series.shells, series.locality
    action = shells["total_action"]
    variate = theory.laplacian_per_action * (theory.ceiling - action) / beta
    variate -= theory.gradient_per_force * shells["total_force"]
    return series.in_blocks(action - multiple * variate)


def compare(runs) -> None:
    """Both estimates use the same states of |Q| = 1, so they share part of their noise.

    Those are the states inside the blocks that stayed, whose own bias cancels here.
    """
    sectors, found = [runs.method.shell_series(runs, sector) for sector in (0, 1)], []
    multiple, counts = sectors[1][1].multiple(), []
    for beta in runs.method.couplings:
        means = []
        for sector, (samples, series) in enumerate(sectors):
            here, parts = samples["beta"] == beta, whole_box(samples, series, beta, multiple)
            if sector:
                radii = series.windows.radii
                parts += series.in_blocks(-series.rough(radii[0]) - series.flowed(radii[1:]))
                counts.append(here.sum())
            some = {name: column[here] for name, column in samples.items()}
            means.append(mean(some, [part[here] for part in parts]))
        found += means
    weights = np.outer(counts / np.sum(counts), [-1, 1]).reshape(1, -1)
    difference = Estimate.independent(found).mapped(weights)
    print(f"the whole box less the local estimate: {text(difference)}")


def main() -> None:
    runs = MergedRuns([StoredRun.open(RunDirectory(Path(path)), print) for path in sys.argv[1:]])
    tails(*runs.method.shell_series(runs))
    if runs.chains(0):
        compare(runs)


if __name__ == "__main__":
    main()
