"""What users bring themselves is used rightly or refused: values, scales and functions."""

import json
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pyerrors
import pytest
from launch import HASTY, TAIL, TESTS, TINY, TOY, refusal, run, run_json, settings

import hpc_muca
from hpc_muca.errors import InputError
from hpc_muca.inputs.mass_file import read_masses
from hpc_muca.inputs.scale_file import read_scale
from hpc_muca.inputs.values_file import read_values
from hpc_muca.storage.record import encode, open_hdf5, read_record, write_record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CONFIG = """
method: multicanonical
lattice: [4, 4, 4, 4]
beta: {min: 6.0, max: 6.15, report: [6.15]}
topology: {constrained: false, check_every: 2}
update: {algorithm: heatbath}
thermalisation: {measuring: 20, heating: 10}
weight: {builder: temperature}
production: {updates: 240}
save: {every: 4}
observables: [mine.py:link]
plots: false
"""
FUNCTIONS = """
import numpy as np

def helper(u):
    return np.einsum("...ii", u).real

def link(u):
    return np.mean(helper(u) ** 2)
"""
EDITED = FUNCTIONS.replace(".real", ".real ** 2 / 3")  # which is the same on the unit field
BETA = 6.1
SMALL = *HASTY, *settings(lattice="4^4", topology__flow_time=0.3)


def job(folder, name, functions=FUNCTIONS, launch=run, **keys):
    (folder / "run.yaml").write_text(CONFIG)
    (folder / "mine.py").write_text(functions)
    return launch("run.yaml", "--output", name, *settings(**keys), cwd=folder)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two seeds, whose fields have the same names."""
    folder = tmp_path_factory.mktemp("pair")
    job(folder, "A", seed=1)
    job(folder, "B", seed=2)
    return folder / "A", folder / "B"


def plaquettes(directory, sector=None):
    """The values on a run's saved fields, as another code would measure them."""
    opened = hpc_muca.open_run(directory)
    column = opened.samples(sector)["plaquette"]
    return {path: float(column[row]) for path, row in opened.saved_fields(sector).items()}


def also_in(directory, values):
    """Those whose fields have a namesake in this run."""
    found = {path: x for path, x in values.items() if (directory / "fields" / path.name).exists()}
    assert len(found) > 20
    return found


def renamed(values, folder):
    return {Path(folder, path.name): value for path, value in values.items()}


def table(path, values):
    path.write_text("file,p\n" + "".join(f"{file},{x}\n" for file, x in values.items()))
    return path


def means(path, *directories):
    return hpc_muca.open_run(*directories).results(values=path)["own_observables"]["p"]


# Values on saved fields


def test_values_on_another_runs_fields_are_refused(pair, tmp_path):
    a, b = pair
    values = also_in(a, plaquettes(b))
    words = "analyze", a, "--values", table(tmp_path / "b.csv", values)
    assert "another run's field" in refusal(*words, "--output", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    opened = hpc_muca.open_run(a)
    for method in (opened.reweight, opened.to_pyerrors):
        with pytest.raises(hpc_muca.Failure, match="another run's field"):
            method(values, BETA)


@pytest.mark.parametrize(
    ("place", "folder"), [("B", "fields"), ("B", ""), ("B/fields", ""), (".", "B/fields")]
)
def test_a_table_is_about_the_run_that_it_lies_beside(pair, tmp_path, place, folder):
    a, b = pair[0], shutil.copytree(pair[1], tmp_path / "B")
    values = also_in(a, plaquettes(b))
    path = table(tmp_path / place / "values.csv", renamed(values, folder))
    with pytest.raises(hpc_muca.Failure, match="another run's field"):
        means(path, a)
    assert means(path, a, b) == means(table(tmp_path / "whole.csv", values), a, b)


def test_a_copied_run_is_known_and_the_old_paths_of_a_moved_one_are_refused(pair, tmp_path):
    copy = shutil.copytree(pair[0], tmp_path / "copy")
    path = table(tmp_path / "values.csv", plaquettes(copy))
    assert means(path, *pair) == means(path, copy, pair[1])
    moved = copy.rename(tmp_path / "moved")
    with pytest.raises(hpc_muca.Failure, match="give each field's path in that run as it is now"):
        means(path, moved)


def test_bare_names_serve_for_one_run_only(pair, tmp_path):
    a, b = pair
    bare = table(tmp_path / "bare.csv", renamed(plaquettes(a), ""))
    assert means(bare, a) == means(table(tmp_path / "whole.csv", plaquettes(a)), a)
    run("archive", b, tmp_path / "archive")  # its fields had these names too
    with pytest.raises(hpc_muca.Failure, match="does not tell which of these runs"):
        means(bare, a, tmp_path / "archive")


# Commas and points


def saved(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


@pytest.mark.parametrize(
    "text",
    [
        'file,p,n\na,0.605876,"1,211"',
        'file,n\na,"1,211"\nb,"-12,345(6)"',
        "file\tn\na\t1,211",
        "file n\na 1,211",
        "file;p;n\na;0,605876;1.211",
        "file;n\na;1.211",
        "file;n\na;987\nb;1,211",
        "file\tn\na\t987\nb\t1.211",
        "file,n,m\na,1,211,",
    ],
)
def test_a_mark_that_may_stand_for_thousands_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"line \d.*(ambiguous|other columns)"):
        read_values(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("file;p;n\na;0,605876;1,211", 1.211),
        ("file;n\na;1,211", 1.211),
        ('file,p,n\na,"0,605876","1,211"', 1.211),
        ("file;p;n\na;0.605876;1.211", 1.211),
        ("file,n\na,1.211,", 1.211),
        ("file\tn\na\t1,2110", 1.211),
        ("file,n\na,1'211", 1211),
        ("file n\na 0,605", 0.605),
        ("file;n\na;,5", 0.5),
    ],
)
def test_a_clear_mark_is_read(tmp_path, text, expected):
    assert read_values(saved(tmp_path, text))["n"] == {"a": expected}


def test_scales_and_masses_follow_the_same_rule(tmp_path):
    for text in ('beta,r0/a\n11,"1,211"\n12,"3,900"', "beta;r0/a\n11;1.211\n12;3.900"):
        with pytest.raises(InputError, match=r"line 2: '1.211' is ambiguous"):
            read_scale(saved(tmp_path, text))
    with pytest.raises(InputError, match="ambiguous"):
        read_masses(saved(tmp_path, 'beta,m\n4,"1,211"\n5,"1,100"'), [2])
    found = read_scale(saved(tmp_path, "beta\tr0/a\n5,700\t2,922\n5,800\t3,673"))
    assert found.r0_over_a == [2.922, 3.673]


# Scales

SCALE = "beta,r0/a\n5.9,4.4\n6.2,7.4\n"


@pytest.mark.parametrize(
    ("keys", "option", "value"),
    [
        ({"scale__r0_tc": 0.7}, "r0_tc", 0.7457),
        ({"scale": "{beta: [5.9, 6.2], r0_over_a: [4.4, 7.4]}"}, "scale", "built-in"),
        ({"axion__r0": 0.47}, "r0", 0.5),
        ({"axion__decay_constant": 1e11}, "decay_constant", 1e12),
    ],
)
def test_runs_with_different_scales_need_one_named(pair, tmp_path, keys, option, value):
    a, b = pair[0], shutil.copytree(pair[1], tmp_path / "B")
    job(tmp_path, "B", seed=2, **keys)
    flag = f"--{option.replace('_', '-')}"
    assert refusal("analyze", a, b).endswith(f"{flag}.")
    opened, expected = hpc_muca.open_run(b, a), hpc_muca.open_run(pair[1], a).results()
    with pytest.raises(hpc_muca.Failure, match=flag):
        opened.results()
    found = opened.results(**{option: value})
    assert found["observables"] == expected["observables"]
    assert run_json("analyze", b, a, flag, value, "--json")["observables"] == found["observables"]
    if option == "r0_tc":  # a table does not name it
        with pytest.raises(hpc_muca.Failure, match=flag):
            opened.results(scale=saved(tmp_path, SCALE))


def test_the_lattices_of_a_study_need_one_scale(tmp_path):
    study = shutil.copytree(TESTS / "data" / "format3" / "study", tmp_path / "study")
    member = next(study.glob("nt6/seed-*"))
    run(study / "config.yaml", "--nt", 6, "--output", member, *settings(axion__r0=0.47))
    for words in ([study], [*study.glob("nt*/seed-*"), "--continuum"]):
        assert "axion.r0 is" in refusal("analyze", *words)
    assert hpc_muca.open_run(study).results(r0=0.48)["axion"]["r0_fm"] == 0.48


@pytest.mark.long
def test_an_anchor_follows_the_keys_of_its_run(tmp_path):
    directory = tmp_path / "run"
    keys = *SMALL, *settings(production__updates=30, anchor="{beta: 5.7, updates: 40}")
    run(TINY, "--output", directory, *keys)
    (anchor,) = directory.glob("anchor-*")
    older = shutil.copytree(anchor, tmp_path / "older")
    run(TINY, "--output", directory, *keys, *settings(axion__r0=0.47, scale__r0_tc=0.7))
    expected = hpc_muca.open_run(directory).results()["ratios"]
    shutil.rmtree(anchor)
    older.rename(anchor)
    for places in ([directory], [directory, anchor], [anchor, directory]):
        assert hpc_muca.open_run(*places).results()["ratios"] == expected


# Functions


def test_an_edited_function_is_refused_and_a_reworded_one_resumes(pair, tmp_path):
    copy = shutil.copytree(pair[0], tmp_path / "A")
    before = {path: path.read_bytes() for path in copy.glob("*.*")}
    longer = {"seed": 1, "production__updates": 260}
    assert "two definitions" in job(tmp_path, "A", EDITED, refusal, **longer)
    assert before == {path: path.read_bytes() for path in copy.glob("*.*")}
    reworded = FUNCTIONS.replace("np.mean(helper(u) ** 2)", "np.var(h := helper(u)) + h.mean()**2")
    job(tmp_path, "A", f"# Faster.\n{reworded}", **longer)
    assert len(hpc_muca.open_run(copy).samples()["link"]) > len(plaquettes(pair[0]))


@pytest.mark.parametrize(
    "term",
    [
        "np.random.normal(0, 100)",
        "np.random.default_rng().normal(0, 0.01)",
        "(1 / 0 if crashes and 1.5 < helper(u).mean() < 2.5 else 0)",
    ],
    ids=["global generator", "own generator", "mended crash"],
)
def test_noise_and_a_mended_crash_neither_block_a_resume_nor_hide_an_edit(tmp_path, term):
    # The crash is on the rougher trial field alone: the run's own fields have no such mean link.
    first, edited = (x.replace("** 2)\n", f"** 2) + {term}\n") for x in (FUNCTIONS, EDITED))
    job(tmp_path, "A", f"crashes = True\n{first}", production__updates=40)
    job(tmp_path, "A", f"crashes = False\n{first}", production__updates=60)
    message = job(tmp_path, "A", f"crashes = False\n{edited}", refusal, production__updates=80)
    assert "two definitions" in message


def test_a_run_without_a_fingerprint_resumes_and_gets_one(pair, tmp_path):
    copy = shutil.copytree(pair[0], tmp_path / "A")
    record = read_record(copy / "checkpoint.h5")
    with open_hdf5(copy / "checkpoint.h5", "r+") as file:
        del file["record"]
        contents = json.loads(encode(record).tobytes())
        contents.pop("fingerprints", None)
        write_record(file, np.frombuffer(json.dumps(contents).encode(), np.uint8))
    assert "link" in hpc_muca.open_run(copy, pair[1]).samples()
    job(tmp_path, "A", seed=1, production__updates=260)
    assert "two definitions" in job(tmp_path, "A", EDITED, refusal, seed=1, production__updates=280)


def test_seeds_pool_a_function_only_if_it_is_the_same(pair, tmp_path):
    job(tmp_path, "same", seed=3, observables="./mine.py:link", production__updates=60)
    job(tmp_path, "other", EDITED, seed=4, production__updates=60)
    a, same, other = pair[0], tmp_path / "same", tmp_path / "other"
    assert "link" not in hpc_muca.open_run(a, other).samples()
    with pytest.raises(hpc_muca.Failure, match="not the same function"):
        hpc_muca.open_run(a, other).reweight("link", BETA)
    assert hpc_muca.open_run(a, other, same).results()["own_observables"] == {
        "link (seed 1, 3)": hpc_muca.open_run(a, same).results()["own_observables"]["link"],
        "link (seed 4)": hpc_muca.open_run(other).results()["own_observables"]["link"],
    }


# pyerrors


def correlation(one, other):
    for each in (one, other):
        each.gamma_method()
    return pyerrors.covariance([one, other], correlation=True)[0, 1]


def test_pyerrors_matches_the_samples_of_saved_fields(pair):
    opened, values = hpc_muca.open_run(pair[0]), plaquettes(pair[0])
    whole = opened.to_pyerrors(values, BETA)
    for observable in (dict([*values.items()][1:]), "plaquette"):
        assert correlation(whole, opened.to_pyerrors(observable, BETA)) > 0.99


def test_pyerrors_matches_runs_however_they_are_merged(pair):
    a, b = pair
    alone = [hpc_muca.open_run(x).to_pyerrors("plaquette", BETA) for x in pair]
    merged, swapped = (hpc_muca.open_run(*x) for x in ((a, b), (b, a)))
    both = merged.to_pyerrors("plaquette", BETA)
    assert both.value == pytest.approx(merged.reweight("plaquette", BETA).value[0], rel=1e-12)
    assert correlation(both, swapped.to_pyerrors("plaquette", BETA)) == pytest.approx(1)
    assert correlation(*alone) == 0
    for one in alone:
        assert correlation(both, one) == pytest.approx(math.sqrt(0.5), abs=0.03)


@pytest.mark.long
def test_pyerrors_matches_walkers_with_few_or_unevenly_spaced_fields(tmp_path):
    job(tmp_path, "A", launch=partial(run, ranks=2), parallel__walkers=2)
    opened, values = hpc_muca.open_run(tmp_path / "A"), plaquettes(tmp_path / "A")
    first, second = ([x for x in values if f"-w{n}-" in x.name] for n in range(2))
    whole = opened.to_pyerrors(values, BETA)
    for paths in (second, first[::2] + second[::3], first + second[:2]):
        some = {path: values[path] for path in paths}
        part = opened.to_pyerrors(some, BETA)
        assert part.value == pytest.approx(opened.reweight(some, BETA).value[0], rel=1e-12)
        assert set(part.names) <= set(whole.names) and correlation(whole, part) > 0.7


@pytest.mark.parametrize(
    ("config", "keys", "sector"),
    [
        (TOY, {"method": "slope", "production__updates": 200}, 1),
        (TAIL, {"beta__report": 1, "production__updates": 500}, None),
    ],
    ids=["slope", "charge"],
)
def test_pyerrors_matches_merged_runs_of_the_other_methods(tmp_path, config, keys, sector):
    for seed in (1, 2):
        run(config, "--output", tmp_path / str(seed), *settings(seed=seed, **keys))
    both, second = (
        hpc_muca.open_run(*(tmp_path / x for x in seeds)).to_pyerrors("action", 1, sector)
        for seeds in ("12", "2")
    )
    assert correlation(both, second) == pytest.approx(math.sqrt(0.5), abs=0.03)


def test_pyerrors_takes_a_field_that_was_saved_twice(tmp_path):
    run(TINY, "--output", tmp_path, *SMALL, *settings(save__every=1, production__updates=120))
    opened, values = hpc_muca.open_run(tmp_path), plaquettes(tmp_path, 1)
    assert len(set(opened.saved_fields(1).values())) < len(values)
    found = opened.to_pyerrors(values, 5.7, 1)
    assert found.value == pytest.approx(opened.reweight(values, 5.7, 1).value[0], rel=1e-12)
