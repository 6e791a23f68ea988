"""The spline, its guesses and the builder's rules, against section 3.3 of the paper."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hpc_muca.dynamics.update import Outcome
from hpc_muca.errors import StalledError
from hpc_muca.methods.multicanonical.guesses import quadratic_guess, shifted_guess
from hpc_muca.sampling.builder import Builder
from hpc_muca.sampling.chain import Block, Position
from hpc_muca.sampling.walker import Crossings
from hpc_muca.sampling.watchdog import Watchdog
from hpc_muca.sampling.weight import SplineWeight

WEIGHT = SplineWeight(100.0, 140.0, 5.0, 7.0, (0.0, 68.0, 130.0, 188.0, 241.0))


def test_the_spline_is_clamped_and_goes_on_linearly():
    spline = CubicSpline(WEIGHT.knots, WEIGHT.values, bc_type=((1, 7.0), (1, 5.0)))
    for action in np.linspace(100, 140, 37):
        assert WEIGHT.value(action) == pytest.approx(spline(action), abs=1e-11)
        assert WEIGHT.slope(action) == pytest.approx(spline(action, 1), abs=1e-12)
    assert (WEIGHT.value(90), WEIGHT.slope(90)) == (-70, 7)
    assert (WEIGHT.value(150), WEIGHT.slope(150)) == (291, 5)
    assert math.isnan(WEIGHT.value(math.nan)) and math.isnan(WEIGHT.slope(math.inf))


def test_the_first_guess_has_a_parabola_for_its_slope_even_at_the_size_of_the_paper():
    actions, betas = [610e3, 665e3, 735e3], [8.02, 7.44, 6.91]
    weight = quadratic_guess(actions, betas, 24)
    parabola = np.polynomial.Polynomial.fit(actions, betas, 2)
    for action in np.linspace(610e3, 735e3, 50):
        assert weight.slope(action) == pytest.approx(parabola(action), abs=1e-11)


def test_the_guess_for_one_instanton_is_lower_by_eleven_ln_t():
    weight = quadratic_guess([610e3, 665e3, 735e3], [8.02, 7.44, 6.91], 24)
    guess = shifted_guess(weight, lambda beta: 1.2 * beta)
    for action in weight.knots[1:]:
        expected = weight.value(action) - 11 * 1.2 * (weight.slope(action) - 6.91)
        assert guess.value(action) == pytest.approx(expected, abs=2e-3)


def test_that_guess_moves_with_the_action_where_the_shift_is_large():
    """22 more Gaussian variables take W from 15 ln S to 26 ln S, and ⟨S⟩ from 15/β to 26/β."""
    knots = np.linspace(7.5, 15, 9)
    guess = shifted_guess(SplineWeight(7.5, 15, 1, 2, tuple(15 * np.log(knots))), math.log)
    assert (guess.low, guess.high) == pytest.approx((13, 26), abs=1e-4)
    assert np.ptp(guess.values - 26 * np.log(guess.knots)) < 1e-4


@pytest.mark.parametrize(
    ("action", "raised"),
    [
        (112.5, [0, 0.75, 0.25, 0, 0]),
        (102.5, [1.5, 0.25, 0, 0, 0]),
        (139.0, [0, 0, 0, 0.1, 1.8]),
        (99.0, [0] * 5),
        (141.0, [0] * 5),
    ],
)
def test_deposits(action, raised):
    builder = Builder(WEIGHT, WEIGHT, strength=1.0)
    builder.deposit(action)
    assert np.subtract(builder.weight.values, WEIGHT.values) == pytest.approx(raised)
    assert builder.deposited == pytest.approx(sum(raised))


def test_the_strength_halves_then_falls_gently_until_five_trips_change_less_than_one():
    builder, strengths = Builder(WEIGHT, WEIGHT, strength=20.0), []
    while not builder.frozen:
        strengths.append(builder.strength)
        builder.deposit(115.0)  # a change of a fifth of the strength, on five knots
        assert not builder.count_crossing(walkers=1, reduction=0.7)
        assert builder.count_crossing(walkers=1, reduction=0.7)
    assert strengths == pytest.approx([20, 10, 5, *(2.5 * 0.7**n for n in range(6))])
    assert sum(builder.changes[-5:]) < 1 < sum(builder.changes[-6:-1])


@pytest.mark.parametrize(
    ("low_end", "lowered"), [([100.0] * 5, 0), ([100.0], math.log(0.2)), ([], math.log(0.05))]
)
def test_an_end_that_the_chain_neglects_is_lowered(low_end, lowered):
    builder = Builder(WEIGHT, WEIGHT, strength=0.0, changes=[0.5])
    for action in [*low_end, *[110.0, 120.0, 130.0, 135.0] * 10]:
        builder.deposit(action)
    builder.lower_neglected_ends()
    assert np.subtract(builder.weight.values, WEIGHT.values) == pytest.approx([lowered, 0, 0, 0, 0])


def test_a_neglected_end_of_a_narrow_range_leaves_the_slope_near_that_range():
    narrow = quadratic_guess([5175.0, 5188.0, 5201.0], [5.86, 5.85, 5.84], knots=4)
    builder = Builder(narrow, narrow, strength=0.0, visits=[3.0, 7.0, 4.0, 0.15])
    builder.lower_neglected_ends()
    slopes = [builder.weight.slope(action) for action in np.linspace(5175, 5201, 50)]
    assert builder.weight != narrow and 5.8 < min(slopes) < max(slopes) < 5.9


def test_a_round_trip_goes_from_the_first_interval_to_the_last_and_back():
    crossings, counts = Crossings(), []
    for action in (120, 105, 125, 95, 129, 131, 120, 150, 111, 109, 135, 100):
        crossings.record(action, WEIGHT)
        counts.append(crossings.round_trips)
    assert counts == [0] * 9 + [1, 1, 2]


@pytest.mark.parametrize(
    ("accepted", "stayed", "cause"),
    [
        (False, True, "Metropolis step accepts only 0%"),
        (True, False, "accepts only 0% of the blocks"),
        (True, True, f"confined to β ≈ {WEIGHT.slope(120):.4g} to {WEIGHT.slope(110):.4g}"),
    ],
)
def test_the_watchdog_names_the_cause(accepted, stayed, cause):
    watchdog = Watchdog()
    block = Block([Outcome(112.0, accepted, 0.0)], stayed, 1.0, Position(0, 112.0, True), {})
    for _ in range(200):
        watchdog.watch(block, False, WEIGHT)
    watchdog.check(1, WEIGHT, round_trip=10, patience=20)
    watchdog.watch(block, False, WEIGHT)
    with pytest.raises(StalledError, match=cause):
        watchdog.check(1, WEIGHT, round_trip=10, patience=20)
