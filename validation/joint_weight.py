"""A trial of one chain under W(S) + V(|Q′|), which gives ln(Z1/Z0) at every coupling at once.

    python validation/joint_weight.py RUN UPDATES

RUN is a finished run of the charge method by sweeps, at two couplings. V is the mean of its two,
and W comes from its ⟨S⟩, so nothing is spent on building. Before each update, β is drawn given S.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import logsumexp, softmax

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.domain import ALONE
from hpc_muca.methods.charge.sampler import free_block_length
from hpc_muca.methods.charge.sweeps import BiasedSweeps
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.storage.directory import RunDirectory
from hpc_muca.storage.stored import StoredRun

_COUPLINGS, _HEATING, _BURN_IN, _BINS = 21, 20, 200, 25


def mean_potential(run: StoredRun) -> BiasPotential:
    first, last = (coupling.potential for coupling in run.record.state.couplings)
    charges = (first.bend * np.sinh(first.spline.knots)).tolist()
    values = tuple((first.value(q) + last.value(q)) / 2 for q in charges)
    return replace(first, spline=replace(first.spline, values=values))


def free_energies(run: StoredRun, betas: np.ndarray) -> np.ndarray:
    samples, rises = run.samples(0), betas - betas[0]
    low, high = (samples["action"][samples["beta"] == beta].mean() for beta in betas[[0, -1]])
    return low * rises + (high - low) * rises**2 / (2 * rises[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("updates", type=int)
    options = parser.parse_args()
    run = StoredRun.open(RunDirectory(options.run), print)
    description, potential = run.description, mean_potential(run)
    sampling = description.sampling
    betas = np.linspace(*sampling.couplings, _COUPLINGS)
    energies, generator = free_energies(run, betas), np.random.default_rng(1)
    system = description.theory.systems.create(ALONE, [1] * 4, [0], sampling.smearing)[0]
    position, rows = Position(0, system.start(0)), []
    length = free_block_length(description, Heatbath(4), 0)
    for number in range(-_BURN_IN, options.updates):
        beta = generator.choice(betas, p=softmax(energies - betas * position.action))
        order = Order(0, 0, Stream(1), position, FixedBeta(beta), Heatbath(0), 1)
        order = order._replace(metropolis=position.updates > _HEATING)
        (last,) = BiasedSweeps(potential).updates(system, order, position)
        position = Position(position.updates + 1, last.action, True, last.smeared_charge)
        if number == 0:
            start = time.process_time()
        if number >= 0 and number % length == 0:
            rows.append((last.action, potential.value(last.smeared_charge), system.check().sector))
    seconds, (actions, biases, sectors) = time.process_time() - start, np.transpose(rows)
    undone = biases - logsumexp(energies - np.outer(actions, betas), axis=1)
    print(f"{1000 * seconds / options.updates:.0f} ms per update")
    for beta in betas[:: _COUPLINGS // 2]:
        weights = softmax(undone - beta * actions)
        zero, one = (
            np.array([part.sum() for part in np.array_split(weights * (sectors == n), _BINS)])
            for n in (0, 1)
        )
        variance = (_BINS - 1) * np.log((one.sum() - one) / (zero.sum() - zero)).var()
        print(
            f"β = {beta:.4g}: {np.log(one.sum() / zero.sum()):.2f} ± {variance**0.5:.2f}; "
            f"s × error² = {seconds * variance:.0f}, updates × error² = "
            f"{options.updates * variance:.0f}"
        )


if __name__ == "__main__":
    main()
