"""A kernel comes from the folder of its sources, CPU and width, or else it is compiled anew."""

import shutil

import pytest
from launch import TESTS, run


@pytest.fixture
def start(tmp_path):
    """Runs a copy of a small kernel, and returns its width, its loads and the lines of warning."""
    (tmp_path / "source").mkdir()
    program = shutil.copy(TESTS / "programs" / "tiny_kernel.py", tmp_path / "source")

    def start(bits, *words, ranks=None, **more):
        env = {"HPC_MUCA_CACHE": str(tmp_path / "cache"), "HPC_MUCA_VECTOR_BITS": str(bits)}
        result = run(*words, program=program, env=env | more, ranks=ranks)
        return *map(int, result.stdout.split()), result.stderr.splitlines()

    return start


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_a_used_up_quota_does_not_mix_the_vector_widths(start, tmp_path):
    starts = [start(bits, "quota") for bits in (256, 512)]
    assert [width for width, *_ in starts] == [256, 512]
    for *_, (warning,) in starts:
        assert "quota exceeded" in warning and "HPC_MUCA_CACHE" in warning
    assert [path.name for path in files_in(tmp_path)] == ["tiny_kernel.py"]


def test_the_settings_of_numba_do_not_move_the_cache(start, tmp_path):
    elsewhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),
    }
    assert [start(bits, **elsewhere) for bits in (256, 512)] == [(256, 0, []), (512, 0, [])]
    assert start(256, "quota", **elsewhere) == (256, 1, [])  # a full cache can still be read
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "source"]


def test_damaged_files_are_replaced_with_one_warning(start, tmp_path):
    start(256)
    emptied, *others = files_in(tmp_path / "cache")
    emptied.write_bytes(b"")
    for path in others:
        contents = bytearray(path.read_bytes())
        contents[len(contents) // 2] ^= 1
        path.write_bytes(contents)
    width, loads, (warning,) = start(256)
    assert (width, loads) == (256, 0) and "damaged" in warning
    assert start(256) == (256, 1, [])


def test_all_ranks_give_one_warning_of_a_cache_that_cannot_be_made(start, tmp_path):
    (tmp_path / "cache").touch()
    ((warning,),) = start(256, "ranks", ranks=2)
    assert "cannot write to the kernel cache" in warning
