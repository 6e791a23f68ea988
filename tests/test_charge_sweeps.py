"""Steering the charge by heatbath sweeps: the distribution that it samples, and its defaults."""

import numpy as np
import plain
import pytest
from fields import Lattice, matrices
from test_heatbath import chain, deviation, mean_and_error

from hpc_muca.config.resolving import resolve
from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.smearing import Smearing
from hpc_muca.methods.charge.bias import charge_smearing
from hpc_muca.methods.charge.sweeps import BiasedSweeps
from hpc_muca.sampling.bias_potential import BiasPotential
from hpc_muca.sampling.chain import Order, Position
from hpc_muca.sampling.weight import FixedBeta, SplineWeight
from hpc_muca.theories.gaussian.system import GaussianSystem


def steered(system, potential, beta, updates):
    start = Position(smeared_charge=abs(system.smeared_charge.value()))
    order = Order(0, 0, Stream(3), start, FixedBeta(beta), Heatbath(0), updates)
    return BiasedSweeps(potential).updates(system, order, start)


def test_the_samples_have_the_weight_of_the_potential_whatever_its_slope():
    """Half sweeps are 50 times as frequent on the steep part, and long moves begin at 0.72."""
    potential = BiasPotential(SplineWeight(0.0, 1.2, 0.0, 0.0, (0.0, 0.0, -0.5, -3.5, -5.0)))
    found = [o.smeared_charge for o in steered(GaussianSystem(2, 3.0), potential, 1.0, 25_000)]
    charges, variance = np.arange(0.0005, 3, 0.001), (1 + 0.3**2) / 3.0**2
    density = np.exp([-(q**2) / (2 * variance) - potential.value(q) for q in charges.tolist()])
    for moment in (lambda q: q), (lambda q: 1.0 * (abs(q - 0.75) < 0.15)):
        exact = np.average(moment(charges), weights=density)
        assert abs(deviation(moment(np.array(found)), exact)) < 3


@pytest.mark.parametrize(
    ("count", "expected"), [(3, ((0.12, 0.24), False)), (4, ((0.12, 0.12, 0.24), True))]
)
def test_the_field_has_the_charge_and_the_action_that_are_reported(count, expected):
    """V is steep, so that many sweeps are undone."""
    steps = charge_smearing(count, for_sweeps=True)
    assert steps == expected
    lattice = Lattice(plain.random_field((4, 4, 4, 6), seed=1, size=0.4), smearing=steps)
    potential = BiasPotential(SplineWeight(0.0, 1.0, 0.0, 0.0, (0.0, 30.0, 60.0)))
    last = steered(lattice.system, potential, 5.8, 5)[-1]
    lattice.sweeper.load()
    u = matrices(lattice.fast)
    assert last.smeared_charge == pytest.approx(abs(plain.smeared_charge(u, *steps)), abs=1e-9)
    assert last.action == pytest.approx(plain.action(u))


def test_the_correction_removes_much_of_the_noise_in_the_trivial_sector():
    flow = charge_smearing(4, for_sweeps=True)
    lattice = Lattice(plain.random_field((8, 8, 8, 8), seed=1, size=0.0), mixed=True, smearing=flow)
    uncorrected = Smearing(lattice.fast, flow._replace(corrected=False))
    generator, charges = np.random.default_rng(1), []
    lattice.sweeper.load()
    for _ in range(120):
        lattice.sweeper.partial_heatbath(6.7, 4, generator)
        charges.append((lattice.sweeper.smeared_charge(), uncorrected.charge()))
    ours, clover = np.std(charges[20:], axis=0)
    assert ours < 0.7 * clover


@pytest.mark.parametrize("highest", [1.0, 1e-4])
def test_without_a_potential_the_action_is_that_of_the_plain_heatbath(highest):
    """Where V ends early, half of the moves are long."""
    flat = BiasPotential(SplineWeight(0.0, highest, 0.0, 0.0, (0.0, 0.0)))
    lattice = Lattice(plain.random_field((4, 4, 4, 4), seed=1, size=0.4), mixed=True)
    ours, plain_heatbath = (
        mean_and_error([outcome.action for outcome in outcomes[30:]])
        for outcomes in (
            steered(lattice.system, flat, 6.5, 300),
            chain(lattice, Heatbath(1), FixedBeta(6.5), 600),
        )
    )
    assert abs(ours[0] - plain_heatbath[0]) < 3 * np.hypot(ours[1], plain_heatbath[1]) < 6


@pytest.mark.parametrize(
    ("keys", "steering", "of_anchor"),
    [
        ({}, "sweeps", "sweeps"),
        ({"charge.steering": "force"}, "force", "force"),
        ({"update.integrator": "omf2"}, "force", "sweeps"),
        ({"topology.check_every": 2}, "sweeps", "sweeps"),
        ({"update.algorithm": "heatbath"}, "sweeps", "sweeps"),
        ({"action": "symanzik"}, "force", "force"),
    ],
)
def test_sweeps_are_the_default_wherever_they_can_be_made(keys, steering, of_anchor):
    keys = keys | {"lattice": "6x8^3", "beta.min": 6.4, "beta.max": 6.6}
    assert resolve(keys | {"method": "charge"}).config.charge.steering == steering
    assert resolve(keys | {"anchor.beta": 6.4}).anchor.config.charge.steering == of_anchor


@pytest.mark.parametrize(("lattice", "with_force"), [("6x8^3", 3), ("10x20^3", 6), ("16x48^3", 12)])
def test_only_the_force_takes_more_stout_steps_in_a_larger_volume(lattice, with_force):
    keys = {"method": "charge", "lattice": lattice, "beta.report": [7.0]}
    assert resolve(keys).config.charge.smearing == 4
    assert resolve(keys | {"charge.steering": "force"}).config.charge.smearing == with_force
