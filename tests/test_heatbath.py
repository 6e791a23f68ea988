"""Heatbath and overrelaxation: against plain numpy, exact results and HMC."""

import math

import numpy as np
import plain
import pytest
from fields import Lattice, matrices
from scipy.special import iv

from hpc_muca.dynamics.heatbath import Heatbath
from hpc_muca.dynamics.hmc import Hmc
from hpc_muca.dynamics.integrators import INTEGRATORS
from hpc_muca.dynamics.stream import Stream
from hpc_muca.dynamics.update import ActionDerivatives
from hpc_muca.kernels import sweep
from hpc_muca.lattice import sweeps
from hpc_muca.methods.multicanonical.guesses import quadratic_guess
from hpc_muca.sampling.weight import FixedBeta
from hpc_muca.statistics.bins import autocorrelation_time
from hpc_muca.theories.gaussian.system import GaussianSystem

SMALL = (4, 4, 4, 4)


@pytest.fixture(params=["by classes", "by sites"])
def order(request, monkeypatch):
    if request.param == "by sites":
        monkeypatch.setattr(sweeps, "SMALL_BYTES", 0)
    return request.param


def mean_and_error(series):
    series = np.array(series)
    return series.mean(), math.sqrt(series.var() * 2 * autocorrelation_time(series) / len(series))


def deviation(series, expected):
    mean, error = mean_and_error(series)
    return (mean - expected) / error


def chain(lattice, algorithm, weight, updates, length=10, action=0.0):
    outcomes = []
    for first in range(0, updates, length):
        numbers = range(first, first + length)
        outcomes += algorithm.block(lattice.sweeper, action, weight, Stream(4), numbers)
        action = outcomes[-1].action
    return outcomes


def turns(order, layout):
    """The direction and the sites of each set of links that a sweep updates at once."""
    sites = np.moveaxis(np.indices(layout.domain.lattice), 0, -1)
    if order == "by classes" or 1 in layout.cell:
        return [(mu, sites.sum(axis=-1) % 2 == parity) for mu in range(4) for parity in range(2)]
    halved = np.flatnonzero(layout.cell < layout.domain.lattice)[::-1]
    in_turn = sorted(layout.sites, key=lambda x: (x == layout.cell - 1)[halved].tolist())
    return [(mu, (sites % layout.cell == x).all(axis=-1)) for x in in_turn for mu in range(4)]


def plain_overrelaxation(u, turns):
    """Returns the new field, and Σ|A|² as each link is reached."""
    u, norm = u.copy(), 0.0
    for mu, here in turns:
        planes = [(nu, sign) for nu in range(4) if nu != mu for sign in (1, -1)]
        loops = sum(plain.plaquettes(u, mu, nu, sign, here) for nu, sign in planes)
        norm += (abs(plain.alg(loops)) ** 2).sum()
        for rows in ([0, 1], [1, 2], [0, 2]):
            part = loops[:, rows][:, :, rows]
            w = part + part[:, ::-1, ::-1].conj() * [[1, -1], [-1, 1]]
            w /= np.sqrt(np.linalg.det(w))[:, None, None]
            turn = np.tile(np.eye(3, dtype=complex), (len(w), 1, 1))
            turn[np.ix_(range(len(w)), rows, rows)] = plain.dagger(w @ w)
            loops = turn @ loops
            u[here, mu] = turn @ u[here, mu]
    return u, norm


# The second lattice has cells of odd extent, whose lanes differ in parity.
@pytest.mark.parametrize("extents", [(4, 8, 4, 4), (6, 6, 4, 6)])
@pytest.mark.parametrize("mixed", [False, True])
def test_overrelaxation_keeps_the_action_and_backward_undoes_forward(extents, mixed, order):
    u, tolerance = plain.random_field(extents, seed=1), 1e-4 if mixed else 1e-12
    lattice = Lattice(u, mixed)
    expected, norm = plain_overrelaxation(u, turns(order, lattice.fast.layout))
    lattice.sweeper.load()
    schwinger_dyson = lattice.sweeper.overrelax(1, backward=False, action=1.0)
    assert abs(expected - u).max() > 0.5
    assert abs(matrices(lattice.fast) - expected).max() < tolerance
    assert schwinger_dyson.gradient == pytest.approx(norm / 18, rel=tolerance)
    assert lattice.fast.action() == pytest.approx(plain.action(u), rel=tolerance / 100)
    lattice.sweeper.overrelax(1, backward=True, action=1.0)
    assert abs(matrices(lattice.fast) - u).max() < tolerance


def test_a_backward_heatbath_sweep_mirrors_the_forward_one(monkeypatch, order):
    lattice, steps = Lattice(plain.random_field((4, 8, 4, 4), seed=1)), []

    def record(links, visits, fetches, masks, directions, subgroups, *rest):
        together = [visits[:, :2].ravel()] if order == "by classes" else visits[:, :2]
        steps.extend((tuple(due), tuple(rows)) for due in together for rows in subgroups)

    monkeypatch.setattr(sweep, "update_links", record)
    for backward in (False, True):
        lattice.sweeper.heatbath(6.0, backward, Stream(1), 0)
    sets = 4 * 2 if order == "by classes" else lattice.fast.layout.link_count
    assert len(set(steps)) == sets * 3  # for each subgroup
    assert steps == steps[::-1]


class Recorder:
    def __init__(self):
        self.schedule, self.heatbath_directions = [], []
        self.load = self.store = lambda: None

    def heatbath(self, beta, backward, stream, update):
        self.schedule.append(0)
        self.heatbath_directions.append(backward)
        return 1.0

    def overrelax(self, sweeps, backward, action):
        self.schedule += [-1 if backward else 1] * sweeps
        return ActionDerivatives(action, 1.0, 1.0)


def test_a_block_and_its_mirror_image_are_equally_likely():
    recorders = [Recorder() for _ in range(2000)]
    for n, recorder in enumerate(recorders):
        Heatbath(2).block(recorder, 1.0, FixedBeta(6.0), Stream(1), range(3 * n, 3 * n + 3))
    forward = [0, 1, 1] * 3
    backward = [-step for step in reversed(forward)]
    assert all(recorder.schedule in (forward, backward) for recorder in recorders)
    coins = [(r.schedule == forward, *r.heatbath_directions) for r in recorders]
    counts = np.unique(coins, axis=0, return_counts=True)[1]
    assert len(counts) == 16
    assert ((counts - 125) ** 2 / 125).sum() < 40  # χ² with 15 degrees of freedom


def test_single_precision_follows_double():
    u = plain.random_field((4, 8, 4, 4), seed=1)
    swept = []
    for lattice in (Lattice(u, mixed) for mixed in (False, True)):
        lattice.sweeper.load()
        lattice.sweeper.heatbath(6.0, False, Stream(2), 7)
        swept.append(matrices(lattice.fast))
    assert abs(swept[0] - u).max() > 0.5
    assert abs(swept[0] - swept[1]).max() < 1e-4


def test_single_precision_does_not_shift_the_action():
    """A shift would grow with the volume, and the difference between the sectors does not."""
    lattice = Lattice(plain.random_field((8, 8, 8, 8), seed=1, size=0.0), mixed=True)
    outcomes = Heatbath(4).block(lattice.sweeper, 0.0, FixedBeta(7.5), Stream(1), range(10))
    lattice.double.load(lattice.field)
    assert outcomes[-1].action == pytest.approx(lattice.double.action(), abs=5e-8 * 6 * 8**4)


@pytest.mark.long
def test_the_plaquette_at_strong_coupling():
    """It is that of a single plaquette, u, up to 4u⁵ = 6e-5. Many draws fail at this coupling."""

    def log_z(beta):
        determinants = [
            np.linalg.det(iv(n + np.subtract.outer(range(3), range(3)), beta / 3))
            for n in range(-8, 9)
        ]
        return math.log(sum(determinants))

    u = (log_z(1.7001) - log_z(1.6999)) / 0.0002
    lattice = Lattice(plain.random_field((4, 8, 8, 8), seed=1, size=3.0), mixed=True)
    actions = [o.action for o in chain(lattice, Heatbath(0), FixedBeta(1.7), 1500)[100:]]
    plaquettes = 1 - np.array(actions) / (6 * 2048)
    assert mean_and_error(plaquettes)[1] < 0.002 * u
    assert abs(deviation(plaquettes, u + 4 * u**5)) < 3.5


@pytest.mark.parametrize("relaxing", [0, 2])
def test_the_fields_have_the_temperature_of_the_heatbath(relaxing, order):
    lattice = Lattice(plain.random_field(SMALL, seed=1), mixed=True)
    readings = [
        o.schwinger_dyson for o in chain(lattice, Heatbath(relaxing), FixedBeta(6.5), 4000)[100:]
    ]
    action, laplacian, gradient = np.array(readings).T
    assert abs(deviation(laplacian - 6.5 * gradient, 0)) < 3.5
    assert mean_and_error(laplacian / gradient)[1] < 0.01
    assert np.corrcoef(action, laplacian - 6.5 * gradient)[0, 1] < -0.5


class Naive:
    """A weight that passes for linear, which gives a plain sweep at β = W′(S)."""

    def __init__(self, weight):
        self.slope, self.curvature = weight.slope, lambda action: 0.0


@pytest.mark.long
def test_heatbath_and_hmc_agree_under_a_curved_weight_where_a_naive_sweep_does_not():
    # At a fixed β the variance of S is about 60, so this W″ is two thirds of what would be flat.
    weight = quadratic_guess([395, 445, 495], [8.5, 8.0, 7.5], knots=6)
    lattice = Lattice(plain.random_field(SMALL, seed=1, size=0.1), mixed=True)
    start = chain(lattice, Heatbath(1), FixedBeta(8.0), 100)[-1].action
    hmc, by_hmc = Hmc(INTEGRATORS["omf4"], 0.75, 2), [start]
    for number in range(8000):
        by_hmc.append(hmc.update(lattice.system, by_hmc[-1], weight, Stream(3), number).action)
    exact = chain(lattice, Heatbath(1), weight, 8000, action=by_hmc[-1])
    naive = chain(lattice, Heatbath(1), Naive(weight), 8000, action=exact[-1].action)
    assert 0.7 < np.mean([outcome.accepted for outcome in exact]) < 0.99
    assert abs(deviation([math.exp(-outcome.delta_h) for outcome in exact], 1)) < 3.5

    def distance(outcomes):
        """The largest difference from HMC in the mean, the variance and four quantiles, in σ."""
        centre, cuts = np.mean(by_hmc), np.quantile(by_hmc, [0.1, 0.3, 0.7, 0.9])
        found = [
            [mean_and_error(x) for x in (s, (s - centre) ** 2, *(1.0 * (s < c) for c in cuts))]
            for s in (np.array(by_hmc), np.array([outcome.action for outcome in outcomes]))
        ]
        return max(abs(a - b) / math.hypot(da, db) for (a, da), (b, db) in zip(*found, strict=True))

    assert distance(exact) < 3.5
    assert distance(naive) > 7


def test_a_half_sweep_changes_the_links_of_two_directions_and_their_ghosts(order):
    u = plain.random_field((4, 8, 4, 4), seed=1, size=0.1)
    lattice = Lattice(u)
    lattice.sweeper.load()
    lattice.engine.sweeps.sweep(False, 60.0, directions=[3, 1])
    changes, links = abs(matrices(lattice.fast) - u).max(axis=(-1, -2)), lattice.fast.links.copy()
    assert changes[..., ::2].max() < 1e-14 and np.mean(changes[..., 1::2] > 0.01) > 0.99
    lattice.fast.halo.exchange(lattice.fast.links)
    assert (lattice.fast.links == links).all()


def test_the_heatbath_under_a_curved_weight_has_the_exact_distribution_of_the_action():
    """Of 60 Gaussian variables, whose density of states is S²⁹. A naive sweep misses it."""
    weight, actions = (
        quadratic_guess([20, 30, 40], [1.25, 1.0, 0.85], knots=6),
        np.arange(1, 150, 0.1),
    )
    density = np.exp(29 * np.log(actions) - [weight.value(action) for action in actions])
    mean = np.average(actions, weights=density)
    variance = np.average((actions - mean) ** 2, weights=density)

    def distance(weight):
        outcomes = chain(GaussianSystem(60), Heatbath(0), weight, 20000, length=1000, action=30.0)
        series = np.array([outcome.action for outcome in outcomes[100:]])
        return max(abs(deviation(series, mean)), abs(deviation((series - mean) ** 2, variance)))

    assert distance(weight) < 3.5 and distance(Naive(weight)) > 7
