"""The recipes in docs/extending.md, carried out on a copy of the package as they stand there."""

import json
import math
import re
import shutil
import subprocess
import sys

import pytest
from launch import ENVIRONMENT, ROOT, TOY, run_json, settings
from simulation import pulls

MANUAL = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")


@pytest.fixture
def extended(tmp_path):
    """Each recipe is one new file, and one entry with its import."""
    package = shutil.copytree(ROOT / "hpc_muca", tmp_path / "hpc_muca", symlinks=True)
    files = re.findall(r"Write `(\S+)\.py`:\n\n```python\n(.*?)```", MANUAL, re.S)
    entries = re.findall(r"Import it in `(\S+)`, and append `(\S+)` to `(\w+)`", MANUAL)
    assert len(files) == 2
    for (module, source), (registry, entry, name) in zip(files, entries, strict=True):
        (package / f"{module}.py").write_text(source, encoding="utf-8")
        with (package / registry).open("a", encoding="utf-8") as file:
            print(f"from hpc_muca.{module.replace('/', '.')} import {entry.strip('()')}", file=file)
            print(f"{name} += ({entry},)", file=file)

    def python(*words):
        environment = ENVIRONMENT | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, *map(str, words)]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    return python


def test_a_new_control_variate_is_measured_stored_and_used(extended, tmp_path):
    keys = settings(estimator="control_variate", update__algorithm="heatbath", method="slope")
    extended("-m", "hpc_muca", TOY, "--output", "run", *keys)
    found = json.loads(extended("-m", "hpc_muca", "analyze", "run", "--json"))
    assert max(map(abs, pulls(found))) < 3.5
    without = run_json("analyze", tmp_path / "run", "--json")["ratios"][-1]
    assert found["ratios"][-1]["ln_ratio"] != without["ln_ratio"]
    assert found["ratios"][-1]["plain_ln_ratio"] == pytest.approx(without["plain_ln_ratio"])
    code = "import hpc_muca; print(hpc_muca.open_run('run').reweight('last_square', 1, 0).value[0])"
    assert float(extended("-c", code)) == pytest.approx(1, abs=0.25)


def test_a_new_scale_gives_a_theory_its_temperatures(extended):
    code = (
        "from hpc_muca.config.resolving import resolve;"
        "run = resolve({'lattice': '8x24^3', 'action': 'symanzik',"
        " 'temperature.min': 2, 'temperature.max': 4});"
        "print(run.config.range.min, run.theory.temperature(run.config.range.max))"
    )
    beta, hottest = map(float, extended("-c", code).split())
    b0, b1 = 11 / (4 * math.pi) ** 2, 102 / (4 * math.pi) ** 4
    r0_over_a = math.exp(-2.5 + beta / (12 * b0)) * (6 * b0 / beta) ** (b1 / (2 * b0**2))
    assert r0_over_a / (8 * 0.7457) == pytest.approx(2) and hottest == pytest.approx(4)
