"""The kernels and halos against plain numpy. These tests run again at every vector width."""

import subprocess
import sys
from unittest import mock

import numpy as np
import plain
import pytest
from fields import Lattice, algebra, matrices, reals
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import ENVIRONMENT, ROOT
from mpi4py import MPI
from numba import njit
from scipy import stats

from hpc_muca.actions.symanzik import SymanzikTerm
from hpc_muca.dynamics.stream import Stream
from hpc_muca.kernels import random
from hpc_muca.kernels.simd import operation
from hpc_muca.kernels.target import VECTOR_BITS, allocate, lane_count
from hpc_muca.lattice import rectangles
from hpc_muca.lattice.domain import Domain
from hpc_muca.lattice.flow import flow
from hpc_muca.lattice.halo import FieldKind, Halo
from hpc_muca.lattice.layout import Layout
from hpc_muca.lattice.polyakov import polyakov_loop
from hpc_muca.lattice.workspace import Workspace
from hpc_muca.physics.flows import Flow


@settings(max_examples=8)
@given(
    extents=st.lists(st.sampled_from([4, 4, 6]), min_size=4, max_size=4),
    through_mpi=st.sets(st.integers(0, 3)),
)
def test_action_force_charge_and_loop(extents, through_mpi):
    u = plain.random_field(extents, seed=2)
    action, force, charge = plain.action(u), plain.force(u), plain.improved_charge(u)
    lattice = Lattice(u, mixed=True, through_mpi=through_mpi)
    for work, tolerance in ((lattice.double, 1e-13), (lattice.fast, 1e-5)):
        assert work.action() == pytest.approx(action, rel=tolerance)
        assert work.layout.total(work.compute_force())[0] == pytest.approx(action, rel=tolerance)
        assert abs(algebra(work, work.force) - force).max() < tolerance
        assert work.field_strength().improved_charge == pytest.approx(charge, abs=tolerance)
        assert polyakov_loop(work) == pytest.approx(plain.polyakov_loop(u), abs=tolerance)


@pytest.mark.parametrize("stack", [1, 12, 10_000])
@settings(max_examples=4)
@given(
    extents=st.lists(st.sampled_from([4, 4, 6]), min_size=4, max_size=4),
    through_mpi=st.sets(st.integers(0, 3)),
)
def test_symanziks_action_and_force(stack, extents, through_mpi):
    with mock.patch.multiple(rectangles, _SMALL_STACK=stack, _LARGE_STACK=stack):
        check_symanziks_action_and_force(extents, through_mpi)


def check_symanziks_action_and_force(extents, through_mpi):
    u = plain.random_field(extents, seed=2)
    action, force = plain.symanzik_action(u), plain.symanzik_force(u)
    lattice = Lattice(u, mixed=True, through_mpi=through_mpi)
    for work, tolerance in ((lattice.double, 1e-13), (lattice.fast, 1e-5)):
        assert SymanzikTerm.action_value(work) == pytest.approx(action, rel=tolerance)
        work.force[:] = np.nan
        SymanzikTerm.action_gradient(work)
        assert abs(algebra(work, work.force) - force).max() < tolerance


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("step", [0.01, 0.2, -0.4, 5.0])
def test_move_is_the_exponential_however_long_the_step(step, mixed):
    u = plain.random_field((4, 4, 4, 4), seed=3)
    lattice = Lattice(u, mixed)
    expected = plain.exp_algebra(step * algebra(lattice.double, lattice.double.momenta)) @ u
    lattice.space.move(step)
    assert abs(matrices(lattice.double) - expected).max() < 3e-14
    assert abs(matrices(lattice.fast) - expected).max() < 1e-7


@pytest.mark.parametrize("rhos", [(), (0.12,), (0.1, 0.7), (0.1, 0.05, 0.2)])
@pytest.mark.parametrize("from_own", [False, True])
def test_stout_steps_in_one_pass_each(rhos, from_own):
    expected = u = plain.random_field((4, 6, 4, 4), seed=6)
    actions = []
    for rho in rhos:
        actions.append(plain.action(expected))
        expected = plain.exp_algebra(-rho * plain.force(expected)) @ expected
    lattice = Lattice(u, mixed=True, through_mpi={1})
    for source, tolerance in ((lattice.double, 1e-13), (lattice.fast, 2e-5)):
        work = source if from_own else Workspace(source.layout.domain, source.layout.dtype)
        source.halo.exchange(source.links)
        sums = work.smear(rhos, source.links)
        assert abs(matrices(work) - expected).max() < tolerance
        assert [work.layout.total(x)[0] for x in sums] == pytest.approx(actions, rel=tolerance)
        assert from_own or abs(matrices(source) - u).max() < tolerance


def test_flow_in_single_precision_follows_double():
    lattice = Lattice(plain.random_field((4, 4, 6, 4), seed=4), mixed=True)
    for work in (lattice.double, lattice.fast):
        flow(work, Flow(1.0, 0.1))
    assert 0 < abs(matrices(lattice.double) - matrices(lattice.fast)).max() < 1e-5


def test_storing_a_field_projects_it_onto_the_group():
    u = plain.random_field((4, 4, 4, 4), seed=5)
    lattice = Lattice(u + 1e-6 * np.random.default_rng(1).normal(size=u.shape))
    lattice.double.store(lattice.field)
    lattice.double.load(lattice.field)
    stored = matrices(lattice.double)
    assert abs(stored - u).max() < 1e-5
    assert abs(stored @ plain.dagger(stored) - np.eye(3)).max() < 1e-14
    assert abs(np.linalg.det(stored) - 1).max() < 1e-14


@operation
def _philox(words) -> None:
    inputs = (random.Word(words.builder, words.load(i * words.lanes)) for i in range(3))
    for i, word in enumerate(random.philox(*inputs)):
        words.store(word.value, i * words.lanes)


@njit
def philox(low, high, key, lanes):
    words = np.empty((3, lanes), np.uint64)
    words[0], words[1], words[2] = low, high, key
    _philox(words)
    return words[0, -1], words[1, -1]


def philox_bits(*words):
    return philox(*map(np.uint64, words), lane_count(float))


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [  # the known answers of Random123, with the words paired from the right
        ((0, 0, 0), (0xE169C58D_6627E8D5, 0x9B00DBD8_BC57AC4C)),
        ((2**64 - 1,) * 3, (0x41C83B0E_408F276D, 0x6D5451FD_A20BC7C6)),
        (
            (0x85A308D3_243F6A88, 0x03707344_13198A2E, 0x299F31D0_A4093822),
            (0x94FDCCEB_D16CFE09, 0x24126EA1_5001E420),
        ),
    ],
)
def test_philox_known_answers(counter_and_key, expected):
    assert philox_bits(*counter_and_key) == expected


def test_momenta_belong_to_the_global_link():
    extents, stream, update = (4, 6, 4, 8), Stream(7, 1), 2**33 + 5
    lattice = Lattice(plain.random_field(extents, seed=6))
    lattice.space.begin(stream, update)
    drawn = reals(lattice.double, lattice.double.momenta).reshape(-1, 8)
    for link in range(0, len(drawn), 7):
        for draw in (1, 2, 3):
            bits = philox_bits(256 * link + draw, update, stream.key)
            first, second = (((int(word) >> 12) + 0.5) / 2**52 for word in bits)
            normal = np.sqrt(-2 * np.log(first)) * np.exp(2j * np.pi * (second - 0.5))
            assert complex(*drawn[link, 2 * draw :][:2]) == pytest.approx(normal / 2, abs=1e-14)


def test_momenta_are_independent_and_follow_exp_minus_their_square():
    lattice = Lattice(plain.random_field((8, 8, 8, 8), seed=7))
    momenta = algebra(lattice.double, lattice.double.momenta)
    squares = plain.trace(plain.dagger(momenta) @ momenta).real.ravel()
    assert stats.kstest(squares, stats.gamma(4).cdf).pvalue > 1e-3
    assert lattice.space.kinetic_energy() == pytest.approx(squares.sum())
    series = [reals(lattice.double, lattice.double.momenta).ravel()]
    for stream, update in ((Stream(1), 1), (Stream(2), 0), (Stream(1, 1), 0), (Stream(1, 0, 1), 0)):
        lattice.space.begin(stream, update)
        series.append(reals(lattice.double, lattice.double.momenta).ravel())
    series.append(np.roll(series[0], 8))
    assert abs(np.corrcoef(series) - np.eye(len(series))).max() < 4.5 / np.sqrt(len(series[0]))


@pytest.mark.long
@pytest.mark.parametrize("bits", sorted({128, 256, 512} - {VECTOR_BITS}))
def test_at_the_other_vector_widths(bits):
    # At 128 bits numba compiles for the baseline CPU, so the portable shuffle is tested too.
    machine = {"NUMBA_CPU_NAME": "generic"} if bits == 128 else {}
    tests = [
        "tests/test_kernels.py",
        "tests/test_reference.py::test_formula_field[2]",
        "tests/test_heatbath.py::test_single_precision_follows_double",
        "tests/test_heatbath.py::test_overrelaxation_keeps_the_action_and_backward_undoes_forward",
    ]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests, "-k", "not other_vector_widths"],
        cwd=ROOT,
        env=ENVIRONMENT | machine | {"HPC_MUCA_VECTOR_BITS": str(bits)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("per_site", "count"), [(1, 6), (3, 5)])
@pytest.mark.parametrize("through_mpi", [(), (0, 2), (0, 1, 2, 3)])
def test_a_halo_carries_any_kind_of_field(dtype, per_site, count, through_mpi):
    """Each real holds its own site's number, so a ghost shows where it came from."""
    extents, offsets = (4, 6, 4, 8), [(1, 0, 0, 0), (0, -1, 1, 0), (0, 0, 0, -3), (-1, 1, -1, 1)]
    layout = Layout(Domain(extents, MPI.COMM_SELF, through_mpi=through_mpi), dtype)
    stencil = [(offset, n) for offset in offsets for n in range(per_site)]
    halo = Halo(layout, stencil, FieldKind(per_site, count))

    def values(offset):
        sites = (layout.sites[:, None] + layout.lane_origins + offset).transpose(2, 0, 1)
        numbers = np.ravel_multi_index(tuple(sites), extents, mode="wrap")[:, None, None]
        return 20 * numbers + np.arange(per_site * count).reshape(per_site, count, 1)

    field = allocate(halo.size, count, dtype)
    field[: per_site * len(layout.sites)] = values(0).reshape(-1, count, layout.lanes)
    halo.exchange(field)
    for offset in offsets:
        places = halo.centres[:, None] + halo.steps @ offset + np.arange(per_site)
        assert (field[halo.element_at[places]] == values(offset)).all()
