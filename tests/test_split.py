"""Sharing out ranks among domains, sectors and walkers."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpc_muca.config.resolving import resolve
from hpc_muca.errors import InputError
from hpc_muca.parallel.split import busy_splits, choose_split, idle_report

PAPER, SMALL = [10, 32, 32, 36], [4, 8, 8, 8]


def run_on(lattice, **parallel):
    """A run with chains in both sectors."""
    keys = {"method": "multicanonical", "estimator": "improved", "beta.min": 6, "beta.max": 7}
    return resolve(keys | {"lattice": lattice} | {f"parallel.{k}": x for k, x in parallel.items()})


@pytest.mark.parametrize(
    ("lattice", "ranks", "given_", "domains", "side_by_side", "walkers"),
    [
        (PAPER, 2, {}, 2, False, 1),
        (PAPER, 64, {}, 64, False, 1),
        (PAPER, 128, {}, 64, False, 2),
        (PAPER, 1024, {"grid": [1, 4, 4, 4]}, 64, False, 16),
        ([12, 36, 36, 36], 64, {}, 16, False, 4),  # 64 domains could be halved only twice
        ([12, 36, 36, 36], 108, {}, 108, False, 1),
        (SMALL, 1, {}, 1, False, 1),
        (SMALL, 2, {}, 1, False, 2),
        (SMALL, 3, {}, 1, False, 3),
        (SMALL, 64, {"sectors": "side_by_side"}, 1, True, 32),
        (SMALL, 2, {"grid": [1, 1, 2, 1]}, 2, False, 1),
        (SMALL, 2, {"sectors": "in_turn"}, 1, False, 2),
        (SMALL, 2, {"walkers": 1}, 1, True, 1),
        (SMALL, 8, {"walkers": 1}, 4, True, 1),
    ],
)
def test_choices(lattice, ranks, given_, domains, side_by_side, walkers):
    split = choose_split(run_on(lattice, **given_), ranks)
    assert (split.domains, split.side_by_side, split.walkers) == (domains, side_by_side, walkers)


@given(
    st.lists(st.integers(2, 20).map(lambda n: 2 * n), min_size=4, max_size=4), st.integers(1, 2000)
)
def test_any_rank_count_is_mostly_used_and_covers_every_chain_once(lattice, ranks):
    split = choose_split(run_on(lattice), ranks)
    assert 0.85 * ranks <= split.ranks <= ranks
    assert all(extent % n == 0 for extent, n in zip(lattice, split.grid, strict=True))
    assert math.prod(lattice) // split.domains % 16 == 0  # so every vector lane has a cell
    leaders = range(0, split.ranks, split.domains)
    chains = sorted(chain for rank in leaders for chain in split.slots(rank).items())
    assert chains == [(sector, slot) for sector in (0, 1) for slot in range(split.walkers)]


def test_idle_ranks_are_reported_with_the_nearest_counts():
    paper = run_on(PAPER)
    assert idle_report(paper, choose_split(paper, 64), 64) is None
    report = idle_report(paper, choose_split(paper, 67), 67)
    assert report == "3 of the 67 ranks will be idle; with 64 or 72 none would be"


@pytest.mark.parametrize(
    ("parallel", "message"),
    [({"grid": [3, 1, 1, 1]}, "does not divide"), ({"grid": [2, 2, 2, 1]}, "needs 8 ranks")],
)
def test_impossible_splits(parallel, message):
    with pytest.raises(InputError, match=message):
        choose_split(run_on(SMALL, **parallel), 4)


@pytest.mark.parametrize(
    ("given_", "counts"),
    [
        ({}, [1, 2, 4, 8, 16, 32, 64, 128]),
        ({"grid": [1, 2, 2, 1]}, [4, 8]),
        ({"walkers": 3}, [3]),
    ],
)
def test_the_counts_that_a_plan_lists_end_at_the_first_with_several_walkers(given_, counts):
    assert list(busy_splits(run_on(PAPER, **given_), 1024)) == counts
