"""64 ranks on however few cores. It takes minutes and much memory, so it runs only when named."""

from launch import TINY, read_until, results, run, run_json, settings, start


def test_64_ranks_checkpoint_and_3_resume(tmp_path):
    process = start(TINY, "--output", tmp_path, *settings(production__updates=4000), ranks=64)
    read_until(process, "64 ranks: 1 domain (1×1×1×1), the sectors in turn, 64 walkers")
    read_until(process, "finished")
    assert process.wait() == 0
    before = results(tmp_path)["sectors"]
    run(TINY, "--output", tmp_path, *settings(production__updates=5000), ranks=3)
    assert [sector["walkers"] for sector in run_json("status", tmp_path, "--json")["sectors"]] == [
        3,
        3,
    ]
    for old, new in zip(before, results(tmp_path)["sectors"], strict=True):
        assert 4000 <= old["updates"] < 5000 <= new["updates"]
        assert new["samples"] / old["samples"] == new["updates"] / old["updates"]
