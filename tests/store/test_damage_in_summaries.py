"""The harms of test_damage.py, done to summary stores: a plain one, one of tiles, and a rolling one."""

import pytest

import tailpipe
from tailpipe.cli import main
from tests.samples import QUICK, files, killed_at_writes
from tests.store.harm import assert_gives, assert_noticed, everything, harmed
from tests.store.test_damage import HISTORY, KINDS, ROLLING, ROLLING_KINDS, STATIC, matrix
from tests.stores import use_tiles

JOB = {"preset": "analytic", "keep": "summary"}
SUMMARY_KINDS = [kind for kind in KINDS if kind != "pvalue/c.*"]
TILED_KINDS = [kind for kind in SUMMARY_KINDS if not kind.startswith(("pair/", "member_name/"))]
TWO_HARMS = ("deleted", "flipped")


def assert_mended(folder, capsys, kind, harm, job):
    tailpipe.run(STATIC, whole := folder / "s.zarr", **job)
    store, key = harmed(whole, folder, kind, harm)
    assert_noticed(store, key, everything(whole), capsys)
    tailpipe.run(STATIC, store, **job)
    assert files(store) == files(whole)


@pytest.mark.parametrize(("kind", "harm"), matrix(SUMMARY_KINDS, [], TWO_HARMS))
def test_a_static_store(tmp_path, capsys, kind, harm):
    assert_mended(tmp_path, capsys, kind, harm, QUICK | {"keep": "summary"})


@pytest.mark.parametrize(("kind", "harm"), matrix(TILED_KINDS, ["input/*/values/c.*"], TWO_HARMS))
def test_a_store_of_tiles(tmp_path, capsys, monkeypatch, kind, harm):
    use_tiles(monkeypatch)
    assert_mended(tmp_path, capsys, kind, harm, JOB)
    assert not (tmp_path / "s.zarr/pair").exists()


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    store = tmp_path_factory.mktemp("rolling") / "s.zarr"
    tailpipe.monitor(HISTORY[:600], store, keep="summary", **ROLLING)
    tailpipe.monitor(HISTORY[:800], store)
    return store, everything(store)


@pytest.mark.parametrize(("kind", "harm"), matrix(SUMMARY_KINDS + ROLLING_KINDS, [], ("flipped",)))
def test_a_rolling_store(rolling, tmp_path, capsys, kind, harm):
    store, key = harmed(rolling[0], tmp_path, kind, harm)
    assert_noticed(store, key, rolling[1], capsys)
    assert tailpipe.monitor(HISTORY[:800], store).alerts == ()
    assert_gives(store, rolling[1])
    assert main(["status", str(store), "--verify"]) == 0


@pytest.mark.slow
def test_a_repair_of_tiles_killed_at_any_write_is_finished_by_the_next(tmp_path, monkeypatch):
    use_tiles(monkeypatch)
    tailpipe.run(STATIC, whole := tmp_path / "s.zarr", **JOB)
    start, _ = harmed(whole, tmp_path, "input/*/values/c.*", "cut")
    for key in "chi_common/c.1.0", "zarr.json", "labels/member_index/c.0.0":
        (start / key).unlink()
    for store in killed_at_writes(monkeypatch, start, lambda copy: tailpipe.run(STATIC, copy, **JOB), 12):
        tailpipe.run(STATIC, store, **JOB)
        assert files(store) == files(whole)
