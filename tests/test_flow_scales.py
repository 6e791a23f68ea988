"""The flow's history against openQCD, and its scales against curves whose answer is known."""

import json

import numpy as np
import pytest
from launch import REFERENCE, needs_reference_files, refusal, run_json

from hpc_muca.errors import InputError
from hpc_muca.inputs.scale_file import read_scale
from hpc_muca.tools.flow_scales import flow_scales
from hpc_muca.tools.scale_table import add_row

TIMES = np.linspace(0, 4, 81)


def ensemble(seed, count=400, memory=0.6, slope=0.1):
    """t²E = 0.05 + slope · t, with correlated noise on its factor."""
    noise = np.random.default_rng(seed).normal(0, 0.05, count + 20)
    factors = 1 + np.convolve(noise, memory ** np.arange(21), "valid")
    return flow_scales(TIMES, np.outer(factors, (0.05 + slope * TIMES) / TIMES.clip(1e-9) ** 2))


def test_the_scales_scatter_as_their_errors_say():
    found = [ensemble(seed) for seed in range(100)]
    for name, exact in ("t0", 2.5), ("w0", 3**0.5):
        pulls = [(getattr(x, name).value - exact) / getattr(x, name).error for x in found]
        assert 0.8 < np.std(pulls) < 1.25 and abs(np.mean(pulls)) < 0.35
    assert not ensemble(1, count=8).reliable and ensemble(1, slope=0.01).t0 is None


def test_the_scales_of_two_ensembles_make_a_scale(tmp_path):
    table = tmp_path / "scale.csv"
    for beta, slope in (6.0, 0.1), (5.8, 0.2):
        add_row(table, beta, ensemble(1, slope=slope), 3.0)
    assert read_scale(table).r0_over_a == pytest.approx([3 * 1.5**0.5, 3 * 3**0.5], rel=0.01)
    with pytest.raises(InputError, match="has a row"):
        add_row(table, 6.0, ensemble(2), 3.0)
    with pytest.raises(InputError, match="no reliable w0"):
        add_row(table, 6.2, ensemble(2, count=4), 3.0)


def test_measure_takes_the_fields_of_one_ensemble(finished_tiny, tmp_path):
    paths = [tmp_path / f"q{sector}" for sector in (0, 1)]
    for sector, path in enumerate(paths):
        run_json("convert", finished_tiny, path, "--sector", sector, "--to", "nersc", "--json")
    found = run_json("measure", *paths, "--flow-time", 0.2, "--json")
    energies = [field["clover_energy"] for field in found["fields"]]
    assert found["history"][-1] == pytest.approx(
        {"flow_time": 0.2, "t2E": 0.04 * np.mean(energies), "error": 0.02 * np.ptp(energies)}
    )
    assert not found["reliable"] and found["t0"] is None
    assert "given twice" in refusal("measure", paths[0], paths[0])


@needs_reference_files
@pytest.mark.parametrize("name", ["4x4x6x8_b6.0", "4x8x8x8_b5.7_plus1"])
def test_the_history_is_that_of_openqcd(name):
    history = run_json("measure", REFERENCE / f"{name}.cnfg", "--flow-time", 2.4, "--json")[
        "history"
    ]
    ours = {round(row["flow_time"], 6): row["t2E"] for row in history}
    for row in json.loads((REFERENCE / f"{name}.json").read_text())["flow"]:
        assert ours[row["t"]] == pytest.approx(row["t"] ** 2 * row["clover_energy"], abs=1e-9)
