"""With quarks, a start is rotated to the real centre sector, and a chain in another is reported."""

import shutil

import h5py
import numpy as np
import plain
import pytest
from launch import TESTS, results, run, run_json, settings

import hpc_muca
from hpc_muca.formats.source import with_third_row
from hpc_muca.lattice.caloron import caloron_links
from hpc_muca.storage.fields import checksum
from hpc_muca.storage.record import encode, open_hdf5, read_record, write_record
from hpc_muca.storage.stored import StoredRun
from hpc_muca.theories.yang_mills.sectors import STARTS, caloron_size

CODE, PHASE, THIRD = "complex_centre_sector", "polyakov_loop_phase", 2 * np.pi / 3
HOT = """
method: slope
lattice: [4, 4, 4, 4]
quarks: {flavours: [2], masses: [1.0]}
beta: {min: 8.0, max: 8.1}
slope: {points: 3, settling: 2}
topology: {flow_time: 0.3, check_every: 1}
update: {trajectory_length: 0.3, steps: 3}
thermalisation: {heating: 8, tuning: 4, measuring: 10}
solver: {sources: 1}
production: {updates: 30}
plots: false
"""
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def caloron(lattice, attempt=0):
    box = tuple(slice(0, extent) for extent in lattice)
    return with_third_row(caloron_links(lattice, caloron_size(lattice, attempt), box))


def rotate_checkpoint(directory, sector):
    """Put a chain into a complex sector, as if it had tunnelled there."""
    path = directory / "checkpoint.h5"
    record = read_record(path)
    with open_hdf5(path, "r+") as file:
        field = file[f"fields/q{sector}"][0]
        field[-1, ..., 0, :, :] *= np.exp(1j * THIRD)
        file[f"fields/q{sector}"][0] = field
        record.checksums[sector][0] = checksum((4,) * 4, (slice(0, 4),) * 4, field)
        del file["record"]
        write_record(file, encode(record))


def last_phase(directory, sector):
    with h5py.File(directory / "checkpoint.h5") as file:
        return np.angle(plain.polyakov_loop(with_third_row(file[f"fields/q{sector}"][0])))


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    """The command of a hot run whose starting fields have the phases 2π/3 and −2π/3."""
    folder = tmp_path_factory.mktemp("starts")
    (folder / "hot.yaml").write_text(HOT)
    fields = plain.random_field((4,) * 4, seed=1, size=0.05), caloron((4,) * 4)
    for sector, (u, phase) in enumerate(zip(fields, (THIRD, -THIRD), strict=True)):
        u[1, ..., 0, :, :] *= np.exp(1j * phase)
        plain.write_openqcd(folder / f"q{sector}", u)
    return folder / "hot.yaml", *settings(start__q0=folder / "q0", start__q1=folder / "q1")


@pytest.fixture(scope="module")
def hot(words, tmp_path_factory):
    directory = tmp_path_factory.mktemp("hot") / "run"
    run(*words, "--output", directory)
    return directory


def test_starting_fields_are_rotated_to_the_real_sector(hot):
    assert max(abs(last_phase(hot, sector)) for sector in (0, 1)) < 0.5
    assert (hot / "run.log").read_text().count("rotated to the real centre sector") == 2
    for sector in (0, 1):
        phases = hpc_muca.open_run(hot).samples(sector)[PHASE]
        assert phases[-1] == pytest.approx(last_phase(hot, sector))
    assert CODE not in results(hot)["warning_codes"]


@pytest.mark.long
def test_an_anchor_on_ranks_that_share_the_time_direction_is_rotated_too(words, hot, tmp_path):
    copy = shutil.copytree(hot, tmp_path / "copy")
    more = settings(parallel__grid="2x1x1x1", anchor__beta=8.0, anchor__updates=10)
    process = run(*words, "--output", copy, *more, "--time-limit", "0s", ranks=2)
    assert process.stdout.count("rotated to the real centre sector") == 2
    assert max(abs(last_phase(copy / "anchor-8", sector)) for sector in (0, 1)) < 0.5


def test_a_chain_in_a_complex_sector_makes_the_result_unreliable(words, hot, tmp_path):
    copy = shutil.copytree(hot, tmp_path / "copy")
    rotate_checkpoint(copy, 0)
    run(*words, "--output", copy, *settings(production__updates=150))
    found = results(copy)
    assert found["warning_codes"].count(CODE) == 1 and not found["reliable"]
    with pytest.warns(UserWarning, match="q0 of seed 1 sits in a complex centre sector"):
        hpc_muca.open_run(copy).reweight("condensate_0", 8.0, sector=0)


@pytest.mark.parametrize("lattice", [(4, 4, 4, 4), (4, 8, 8, 8), (8, 4, 4, 4)])
def test_every_built_in_caloron_is_in_the_real_sector(lattice):
    for attempt in range(STARTS[1]):
        loop = plain.polyakov_loop(caloron(lattice, attempt))
        assert loop.real > 0.5 and abs(loop.imag) < 1e-12


def noise(count, size, memory=0.0):
    """A complex Gaussian series, each of whose values keeps this share of the one before."""
    steps = np.random.default_rng(1).normal(size=(count, 2)) @ [1, 1j] * size / np.sqrt(2)
    for n in range(1, count):
        steps[n] = memory * steps[n - 1] + np.sqrt(1 - memory**2) * steps[n]
    return steps


def deconfined(sectors, lengths, size=0.25, scatter=0.05):
    phases = np.repeat(sectors, lengths) * THIRD
    return size * np.exp(1j * phases) + noise(len(phases), scatter)


@pytest.mark.parametrize(
    ("loops", "sites", "share"),
    [
        (deconfined([-1], 2000), 4**3, 1),
        (deconfined([0, 1], [1600, 400]), 4**3, 0.2),
        (deconfined([1], 2000, size=0.01, scatter=0.002), 36**3, 1),  # a fine lattice
        (deconfined([0], 2000), 4**3, 0),
        (deconfined([0, 1, 0, -1] * 10, [110, 130] * 20), 4**3, 0),  # it tunnels freely
        (noise(2000, 0.07, memory=0.95), 4**3, 0),  # it is confined
    ],
)
def test_only_a_deconfined_chain_that_stays_is_trapped(loops, sites, share):
    from hpc_muca.physics.centre import trapped_share

    samples = {"polyakov_loop": abs(loops), PHASE: np.angle(loops), "walker": np.zeros(len(loops))}
    assert trapped_share(samples, sites) == pytest.approx(share, abs=0.02)


def test_a_stored_run_without_the_phase_merges_with_a_new_one(tmp_path):
    old = TESTS / "data" / "format3" / "quarks"
    keys = settings(method="multicanonical", seed=2, production__updates=40, weight__reuse=old)
    run(old / "config.yaml", "--output", tmp_path, *keys)
    assert PHASE in hpc_muca.open_run(tmp_path).samples()
    assert CODE not in run_json("analyze", old, tmp_path, "--json")["warning_codes"]


def test_a_stored_run_without_the_phase_is_judged_by_its_checkpoint(hot, tmp_path, monkeypatch):
    copy, read = shutil.copytree(hot, tmp_path / "copy"), StoredRun.samples

    def without_phase(self, sector):
        return {name: x for name, x in read(self, sector).items() if name != PHASE}

    monkeypatch.setattr(StoredRun, "samples", without_phase)
    assert CODE not in hpc_muca.open_run(copy).results()["warning_codes"]
    rotate_checkpoint(copy, 0)
    assert CODE in hpc_muca.open_run(copy).results()["warning_codes"]
