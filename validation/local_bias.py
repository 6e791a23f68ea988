"""The local estimator's tails, and its difference from the whole box, in runs or their archives.

    python validation/local_bias.py validation/data/local_8/*

A tail is what a term of D gains as its window widens. The term with the flow times t and t′ is the
excess of the action at t over that at t′. Runs with `local.cross_check` are also compared with the
whole box, which is the same sum of terms with no windows, less its value in Q = 0.
"""

import sys
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from hpc_muca.estimators.local import LocalEstimator
from hpc_muca.estimators.local_checks import pooled_average
from hpc_muca.estimators.radial_filters import LEVELS
from hpc_muca.estimators.shells import ShellSeries
from hpc_muca.physics.calorons import FLOWED
from hpc_muca.physics.samples import Columns
from hpc_muca.statistics.estimate import Estimate, linearised, sum_of_ratios
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun
from hpc_muca.study.merging import MergedRuns

_WIDER = 1.3


def text(estimate: Estimate) -> str:
    return f"{estimate.values[0]:.2f} ± {estimate.errors[0]:.2f}"


def mean(samples, parts) -> Estimate:
    return sum_of_ratios(pooled_average(samples, linearised(parts)), parts)


def with_shells(runs: MergedRuns, sector: int) -> tuple[Columns, ShellSeries]:
    run, samples = runs.description, runs.analyser.read(sector, "shells")
    return samples.columns, LocalEstimator(run.config, run.theory).shell_series(samples)


def windowed(series) -> list:
    """The terms of D, as functions of their radii."""
    maps = [*(series.shells[FLOWED[level]] for level in LEVELS), 0]
    return [series.rough, *(partial(series.filters.excess, a - b) for a, b in pairwise(maps))]


def tails(samples, series) -> None:
    windows = series.filters
    times = [0, *(windows.flow_times[level] for level in LEVELS)]
    terms = zip([series.in_blocks, *[series.held] * len(LEVELS)], windowed(series), strict=True)
    print(f"| flow time | R·T | the term | its gain from R/{_WIDER} to R | and on to {_WIDER} R |")
    for time, radius, (weighted, term) in zip(times, windows.radii, terms, strict=True):
        narrow, own, wide = (term(radius * _WIDER**n) for n in (-1, 0, 1))
        cells = [text(mean(samples, weighted(x))) for x in (own, own - narrow, wide - own)]
        print(f"| {time:.3g} | {radius:.2f} | {' | '.join(cells)} |")
    first, second = (series.shells[FLOWED[level]] for level in (0, LEVELS[0]))
    early = windows.excess(first - second, windows.radii[0])
    terms, weights = series.mean_in_blocks(early)
    skew = mean(samples, [*series.mean_at_block_ends(early), -terms, weights])
    print(
        f"counting rejected blocks moves the term from {windows.flow_times[0]:.3g} "
        f"to {times[1]:.3g} by {text(skew)}"
    )
    total = text(mean(samples, series.parts(windows.radii)))
    print(f"D = {total}, with k = {windows.tail_factor:.3f}; bound {windows.bias_bound:.1%}")


def whole_box(series, beta: float, multiple: float) -> list[np.ndarray]:
    """The terms of D with no windows, in each block that stayed."""
    shells, theory = series.shells, series.locality
    action = shells["total_action"]
    variate = theory.laplacian_per_action * (theory.ceiling - action) / beta
    variate -= theory.gradient_per_force * shells["total_force"]
    totals = [action - multiple * variate, *(shells[f"total_{FLOWED[n]}"] for n in LEVELS), 0]
    return [a - b for a, b in pairwise(totals)]


def compare(runs) -> None:
    """Both estimates use the same states of |Q| = 1, so they share part of their noise.

    Those are the states inside the blocks that stayed, whose own bias cancels here.
    """
    sectors = [with_shells(runs, sector) for sector in (0, 1)]
    samples, local = sectors[1]
    couplings, radii = runs.description.sampling.couplings, local.filters.radii
    counts = np.array([np.sum(samples["beta"] == beta) for beta in couplings])
    weights = np.outer(counts / counts.sum(), [-1, 1]).reshape(1, -1)

    def beyond(terms: slice, inside: np.ndarray) -> str:
        means = []
        for beta, (sector, (samples, series)) in product(couplings, enumerate(sectors)):
            whole = sum(whole_box(series, beta, local.variate_multiple())[terms])
            parts = series.mean_in_blocks(whole - inside if sector else whole)
            here = samples["beta"] == beta
            some = {name: column[here] for name, column in samples.items()}
            means.append(mean(some, [part[here] for part in parts]))
        return text(Estimate.independent(means).mapped(weights))

    inside = [term(radius) for term, radius in zip(windowed(local), radii, strict=True)]
    each = (beyond(slice(n, n + 1), term) for n, term in enumerate(inside))
    print(f"the whole box less each term: {', '.join(each)}")
    print(f"and less their sum: {beyond(slice(None), sum(inside))}")
    estimate = inside[0] + local.flowed(radii[1:])
    print(f"the whole box less the local estimate: {beyond(slice(None), estimate)}")


def main() -> None:
    runs = MergedRuns([StoredRun.open(RunDirectory(Path(path)), print) for path in sys.argv[1:]])
    tails(*with_shells(runs, 1))
    if runs.run_sectors(0):
        compare(runs)


if __name__ == "__main__":
    main()
