"""Invariances of the gauge theory, and the exactness of HMC under a curved W."""

import math

import numpy as np
import plain
import pytest
from fields import Lattice, algebra, matrices

from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.lattice.flow import flow
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.physics.flows import Flow
from hpc_muca.sampling.chain import Order, Position, execute
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem

SMALL = (4, 4, 4, 4)
CURVED = quadratic_guess([400, 620, 1000], [6.5, 6.0, 5.5], knots=7)  # ⟨S⟩ ≈ 620 at β = 6


@pytest.fixture(scope="module")
def thermal():
    lattice, action = Lattice(plain.random_field(SMALL, seed=1, size=0.0)), 0.0
    hmc = Hmc(INTEGRATORS["omf4"], 0.75, 3)
    for number in range(50):
        action = hmc.update(lattice.system, action, CURVED, Stream(9), number, False).action
    return matrices(lattice.double)


def test_gauge_invariance(thermal):
    def invariants(u):
        work = Lattice(u).double
        work.compute_force()
        before = [work.action(), work.square_norm(work.force), polyakov_loop(work)]
        flow(work, Flow(0.3, 0.1))
        return [*before, work.action(), *work.field_strength()]

    transformed = plain.gauge_transformed(thermal, seed=2)
    assert abs(transformed - thermal).max() > 1
    assert invariants(transformed) == pytest.approx(invariants(thermal), rel=1e-11, abs=1e-12)


def test_force_is_the_derivative_of_a_curved_weight(thermal):
    u = plain.exp_algebra(plain.random_algebra((*SMALL, 4), seed=3, size=0.2)) @ thermal
    assert abs(CURVED.slope(plain.action(u)) - 6.0) > 0.1
    lattice = Lattice(u)
    lattice.double.momenta[:] = 0
    lattice.system.terms(CURVED, None)[0].kick(1.0)
    lattice.space.move(0.0)
    direction = plain.random_algebra((*SMALL, 4), seed=4)
    kick = algebra(lattice.double, lattice.double.momenta)
    # Along U ← exp(hX) U, energy is conserved only if dW/dh = −2 tr X† (dπ/dt).
    moved = [plain.exp_algebra(h * direction) @ u for h in (1e-5, -1e-5)]
    ahead, behind = (CURVED.value(plain.action(field)) for field in moved)
    assert -2 * np.vdot(direction, kick).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-7)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", INTEGRATORS)
def test_reversibility(thermal, name, mixed):
    lattice, hmc = Lattice(thermal, mixed), Hmc(INTEGRATORS[name], 0.75, 5)
    there = lattice.integrate(hmc, CURVED)
    assert abs(matrices(lattice.double) - thermal).max() > 0.5
    lattice.double.momenta *= -1
    back = lattice.integrate(hmc, CURVED)
    # In mixed precision a link that returns to within 1e-16 may, rarely, round the other way.
    assert abs(matrices(lattice.double) - thermal).max() < (1e-8 if mixed else 1e-13)
    assert there + back == pytest.approx(0, abs=1e-6 if mixed else 1e-9)


@pytest.mark.parametrize(("name", "order"), [("leapfrog", 2), ("omf2", 2), ("omf4", 4)])
def test_order_of_each_integrator(thermal, name, order):
    def error(steps):
        return Lattice(thermal).integrate(Hmc(INTEGRATORS[name], 0.5, steps), CURVED)

    assert INTEGRATORS[name].order == order
    assert math.log2(error(16) / error(32)) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("mixed", [pytest.param(False, marks=pytest.mark.long), True])
def test_exp_minus_delta_h_averages_to_one(thermal, mixed):
    lattice, hmc = Lattice(thermal, mixed), Hmc(INTEGRATORS["leapfrog"], 0.75, 10)
    action, outcomes = lattice.double.action(), []
    for number in range(3000):
        outcomes.append(hmc.update(lattice.system, action, CURVED, Stream(3), number))
        action = outcomes[-1].action
    delta_h = np.array([outcome.delta_h for outcome in outcomes])
    factors = np.exp(-delta_h)
    error = factors.std() / math.sqrt(len(factors))
    assert abs(factors.mean() - 1) < 3.5 * error
    assert delta_h.mean() > 5 * error  # so the test can tell exp(−ΔH) from exp(ΔH)
    accepted = np.mean([outcome.accepted for outcome in outcomes])
    assert accepted == pytest.approx(np.minimum(factors, 1).mean(), abs=0.025)


def test_a_trajectory_that_blows_up_is_rejected_and_leaves_no_trace(thermal):
    lattice = Lattice(thermal, mixed=True)
    definition, rows = SectorDefinition(Flow(0.3, 0.1), 0.5), lattice.field.rows.copy()
    charge = definition.charge(lattice.engine, lattice.field)
    wild = Hmc(INTEGRATORS["leapfrog"], 1e6, 3)
    outcome = wild.update(lattice.system, 600.0, CURVED, Stream(1), 0, metropolis=False)
    assert outcome[:3] == (600.0, False, math.inf)
    assert (lattice.field.rows == rows).all()
    assert definition.charge(lattice.engine, lattice.field) == charge
    tame = Hmc(INTEGRATORS["omf4"], 0.75, 5)
    assert (
        abs(tame.update(lattice.system, plain.action(thermal), CURVED, Stream(1), 1).delta_h) < 0.1
    )


@pytest.mark.parametrize("extents", [(4, 8, 8, 8), (6, 12, 12, 12), (12, 8, 8, 8)])
def test_the_first_caloron_has_unit_charge_after_the_flow(extents):
    engine = Lattice(plain.random_field(extents, seed=1, size=0.0), mixed=True).engine
    system = WilsonSystem(engine, 1, SectorDefinition(Flow(2.4, 0.1), 0.5))
    assert 8 * math.pi**2 / 6 < system.start(0) < 1.4 * 8 * math.pi**2 / 6  # above the instanton's
    assert engine.double.field_strength().improved_charge == pytest.approx(1, abs=0.05)
    assert system.check().inside


def test_a_block_that_leaves_its_sector_is_undone_and_its_numbers_are_not_reused():
    engine = Lattice(plain.random_field((4, 4, 6, 6), seed=1, size=0.0), mixed=True).engine
    system = WilsonSystem(engine, 1, SectorDefinition(Flow(0.6, 0.1), 0.5))
    motion = FixedBeta(6.0), Hmc(INTEGRATORS["omf4"], 0.75, 3)
    order = Order(1, 0, Stream(1), Position(), *motion, 3, 60, metropolis=False, start=0)
    blocks = execute(system, order)
    rejected = [
        i for i, b in enumerate(blocks) if i and blocks[i - 1].position.inside and not b.stayed
    ]
    assert 5 < len(rejected) < 55
    assert all(blocks[i].position.action == blocks[i - 1].position.action for i in rejected)
    assert len({block.proposed_charge for block in blocks}) == len(blocks)
    engine.double.load(system.field)
    assert engine.double.action() == pytest.approx(blocks[-1].position.action, rel=1e-12)
    assert system.check().inside


@pytest.mark.parametrize(
    ("charge", "sector"), [(0.0, 0), (-0.59, 0), (0.61, 1), (-1.0, 1), (1.59, 1), (-1.61, None)]
)
def test_sectors_follow_the_threshold(charge, sector):
    definition = SectorDefinition(Flow(2.4, 0.1), threshold=0.6)
    assert [definition.sector(charge) == n for n in (0, 1)] == [sector == 0, sector == 1]
    assert definition.sector(math.nan) not in (0, 1)
