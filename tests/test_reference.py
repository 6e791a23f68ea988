"""Action, force, integrators, flow and charges against openQCD, under a real mpirun."""

import json

import pytest
from launch import REFERENCE, TESTS, needs_reference_files, run_json

FORMULA = json.loads((TESTS / "data" / "formula_field.json").read_text())


def along(direction, ranks):
    return [ranks if mu == direction else 1 for mu in range(4)]


# Turning the axes brings the extent 6, or 8, of 4×4×6×8 into each direction.
CASES = {
    1: [[0, [1, 1, 1, 1]]],
    2: [[0, along(mu, 2)] for mu in range(4)],
    3: [[(mu - 2) % 4, along(mu, 3)] for mu in range(4)],
    4: [[0, along(0, 4)], [0, along(1, 4)], [3, along(2, 4)], [0, along(3, 4)], [0, [2, 1, 2, 1]]],
}


def assert_matches(found, expected):
    if isinstance(found, dict):
        for key, value in found.items():
            assert_matches(value, expected[key])
    elif isinstance(found, list):
        for pair in zip(found, expected, strict=True):
            assert_matches(*pair)
    else:
        assert found == pytest.approx(expected, rel=0, abs=1e-9)


def check(source, expected, ranks, cases):
    found = run_json(source, json.dumps(cases), ranks=ranks, program="reference_values.py")
    assert_matches(found, [expected] * len(cases))


@pytest.mark.parametrize(
    "ranks", [2, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 3, 4))]
)
def test_formula_field(ranks):
    check("formula", FORMULA, ranks, CASES[ranks])


@pytest.mark.long
@needs_reference_files
@pytest.mark.parametrize(
    ("name", "ranks"),
    [*(("4x4x6x8_b6.0", n) for n in CASES), *(("4x8x8x8_b5.7_plus1", n) for n in (1, 2, 4))],
)
def test_fields_from_openqcd(name, ranks):
    expected = json.loads((REFERENCE / f"{name}.json").read_text())
    check(REFERENCE / f"{name}.cnfg", expected, ranks, CASES[ranks])


@pytest.mark.parametrize(
    ("ranks", "lattice", "grid"),
    [
        (2, [6, 4, 4, 4], [2, 1, 1, 1]),
        pytest.param(3, [6, 4, 4, 6], [3, 1, 1, 1], marks=pytest.mark.long),
        pytest.param(4, [4, 6, 10, 4], [1, 2, 2, 1], marks=pytest.mark.long),
        pytest.param(
            16, [6, 6, 6, 6], [2, 2, 2, 2], marks=pytest.mark.long
        ),  # 3⁴ sites each: a single lane is in use
    ],
)
def test_same_updates_on_every_grid(ranks, lattice, grid):
    cases = [[lattice, grid, mixed] for mixed in (False, True)]
    double, mixed = run_json(json.dumps(cases), ranks=ranks, program="grids.py")
    assert double["links"] < 1e-13 and double["numbers"] < 1e-9
    assert mixed["links"] < 1e-6 and mixed["numbers"] < 1e-4
    assert double["swept_links"] < 1e-11 and double["swept_sums"] < 1e-13
    assert mixed["swept_links"] < 1e-3 and mixed["swept_sums"] < 1e-6
    assert double["by_sites"] < 1e-12 and mixed["by_sites"] < 1e-4
    assert double["plain_polyakov"] < 1e-14
