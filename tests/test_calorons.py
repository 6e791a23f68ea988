"""The caloron's size and the sector's definition, against classical fields and plain counts."""

import numpy as np
import pytest
from launch import results, run

import hpc_muca
from hpc_muca.lattice.caloron import caloron_links
from hpc_muca.lattice.caloron_size import height, measured_size
from hpc_muca.lattice.domain import ALONE, Domain
from hpc_muca.lattice.engine import Engine
from hpc_muca.physics.flows import Flow
from hpc_muca.sampling.system import CheckRequest
from hpc_muca.theories.yang_mills.system import SectorDefinition, WilsonSystem


def checked(extents, size, time):
    definition = SectorDefinition(Flow(time, 0.1, "euler"), 0.5)
    system = WilsonSystem(Engine(Domain(extents, ALONE), True), 1, definition)
    system.field.fill(lambda box: caloron_links(extents, size, box))
    check = system.check(CheckRequest(caloron=True))
    return check.charge, check.caloron


@pytest.mark.parametrize("centre", [(8, 8, 8), (8.5, 8.3, 7.6)])
def test_the_size_of_an_instanton_does_not_depend_on_where_it_sits(centre):
    squares = sum((x - c) ** 2 for x, c in zip(np.ogrid[:16, :16, :16], centre, strict=True))
    density = -15 / (8 * np.pi) * 2.0**4 / (squares + 2.0**2) ** 3.5
    assert measured_size(density, nt=200) == pytest.approx(2, rel=0.003)
    assert height(np.array(100.0)) == pytest.approx(2 * np.pi**2 / 3, rel=1e-3)  # a monopole's


def test_the_size_of_a_classical_caloron_is_found():
    charge, caloron = checked((8, 16, 16, 16), 3.0, time=0.1)
    assert caloron.caloron_size == pytest.approx(3, rel=0.05) and caloron.later_charge == charge


def test_a_caloron_near_the_cutoff_is_followed_along_a_longer_flow():
    charge, caloron = checked((8, 8, 8, 8), 1.5, time=0.8)
    assert caloron.later_charge == pytest.approx(checked((8, 8, 8, 8), 1.5, 0.9)[0], abs=1e-5)
    assert abs(caloron.later_charge) < abs(charge) < 0.9 and caloron.caloron_size < 2.5


def test_the_tables_are_those_of_the_samples(finished_tiny, tmp_path):
    found, samples = results(finished_tiny), hpc_muca.open_run(finished_tiny).samples(1)

    def mean(values, beta):
        exponents = samples["weight"] - beta * samples["action"]
        return np.average(values, weights=np.exp(exponents - exponents.max()))

    for row in found["caloron_sizes"]:
        sizes = samples["caloron_size"]
        assert row["mean_size"] == pytest.approx(mean(sizes, row["beta"]))
        assert row["share_near_cutoff"] == pytest.approx(mean(sizes < 2.5, row["beta"]))
        assert sum(row["shares"]) == pytest.approx(1) and len(row["edges"]) == 21
    stricter = {(row["flow_time"], row["threshold"]): row for row in found["sector_definitions"]}
    assert list(stricter) == [(0.6, 0.6), (0.6, 0.7), (0.675, 0.5)]
    for (time, threshold), row in stricter.items():
        kept = abs(samples["charge" if time == 0.6 else "later_charge"]) >= threshold
        first, *_, last = row["shifts"]
        assert last["ln_z1_shift"] == pytest.approx(np.log(mean(kept, 5.9))) and not kept.all()
        assert last["ln_ratio_shift"] == pytest.approx(last["ln_z1_shift"] - first["ln_z1_shift"])
    modes = {row["mode"] for row in found["autocorrelations"] if row["sector"] == 1}
    assert modes == {"action", "polyakov_loop", "caloron_size", "holding_time"}
    run("analyze", finished_tiny, "--output", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("sizes.pdf", "a stricter definition", "τ_int"))
