"""Disks that are not a Linux laptop's: Windows, file systems without locks, and NFS. All are imitated."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import portalocker
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.compute import runner
from tailpipe.store import backends, writing
from tailpipe.store.backends import Folder, locate
from tests.samples import QUICK, QUICK_FLAGS, assert_finished, prices


def test_a_rename_that_a_reader_blocks_is_tried_again(tmp_path, monkeypatch):
    refusals, real = [PermissionError(errno.EACCES, "Access is denied")] * 3, Path.replace

    def blocked(*paths):
        if refusals:
            raise refusals.pop()
        return real(*paths)

    monkeypatch.setattr(Path, "replace", blocked)
    Folder(str(tmp_path)).put("file", b"new")
    refusals += [PermissionError(errno.EACCES, "Access is denied")] * 3
    monkeypatch.setattr(backends, "_PAUSES", [0])
    with pytest.raises(PermissionError):
        Folder(str(tmp_path)).put("file", b"newer")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"new"}


@pytest.mark.parametrize(("first", "second"), [(None, None), (None, (0, 2)), ((0, 2), None)])
def test_only_shards_share_the_lock(tmp_path, first, second):
    with (
        writing.writing(locate(tmp_path), first),
        pytest.raises(tailpipe.InputError, match="another tailpipe is writing"),
        writing.writing(locate(tmp_path), second),
    ):
        pass
    with writing.writing(locate(tmp_path), (0, 2)), writing.writing(locate(tmp_path), (1, 2)):
        pass


def test_without_a_lock_a_second_writer_spares_the_files_that_the_first_is_writing(tmp_path, monkeypatch):
    def unsupported(*_):
        raise portalocker.LockException(OSError(errno.ENOSYS, "Function not implemented"))

    monkeypatch.setattr(portalocker, "lock", unsupported)
    (tmp_path / "state").mkdir()
    fresh, abandoned = (tmp_path / f"state/zarr.json.{digit * 32}.partial" for digit in "01")
    fresh.touch(), abandoned.touch()
    os.utime(abandoned, (0, 0))
    with writing.writing(locate(tmp_path)):
        assert (fresh.exists(), abandoned.exists()) == (True, False)


def test_what_cannot_be_computed_again_is_synced_and_new_cells_are_not(tmp_path, monkeypatch):
    synced, real = set(), Folder.put

    def put(self, key, data, replace=True, sync=False):
        synced.update([key] if sync else [])
        real(self, key, data, replace, sync)

    monkeypatch.setattr(Folder, "put", put)
    group = tailpipe.run(prices("AB"), tmp_path / "s", window=400, **QUICK).attrs["input_group"]
    assert {"zarr.json", f"{group}/values/c.0.0", "pair/c.0", "state/announced.json"} <= synced
    assert not any(key.startswith(("pvalue", "status", "state/manifests/cells")) for key in synced)


@contextmanager
def hidden_after_the_work(monkeypatch, folder, listings):
    """Let the client see the files under `folder` as they were before the workers ran, for so many listings."""
    get, children, run, left, old = Folder.get, Folder.children, runner.Runner.run, [0], {}

    def running(self, store, *arguments):
        old.update(
            {
                f"{folder}/{name}": get(store.location.unchecked, f"{folder}/{name}")
                for name in store.location.children(folder)
            }
        )
        monkeypatch.setattr(runner.Runner, "is_remote", False)
        reported = run(self, store, *arguments)
        monkeypatch.setattr(runner.Runner, "is_remote", True)
        left[0], store.location.patient_until = listings, float("inf")
        return reported

    def listing(self, key=""):
        left[0] -= key == folder
        return children(self, key)

    monkeypatch.setattr(runner.Runner, "run", running)
    monkeypatch.setattr(Folder, "children", listing)
    monkeypatch.setattr(
        Folder,
        "get",
        lambda self, key: old.get(key) if left[0] > 0 and key.startswith(f"{folder}/") else get(self, key),
    )
    yield
    assert left[0] < listings, "nothing was hidden"
    left[0] = 0


@pytest.mark.parametrize("folder", ["state/manifests", "status", "chi_common"])
def test_files_that_nfs_shows_late_are_waited_for(tmp_path, monkeypatch, folder):
    with hidden_after_the_work(monkeypatch, folder, 2):
        results = tailpipe.run(prices("AB"), tmp_path / "s", window=400, **QUICK)
        assert results["chi_common"].notnull().all()
    assert (tmp_path / "s/state/announced.json").exists()  # which is written only once every cell is seen


def test_if_they_never_show_the_workers_are_believed(tmp_path, monkeypatch, capsys):
    prices("ABC").to_csv(tmp_path / "in.csv")
    monkeypatch.setattr(runner, "_HIDDEN_SECONDS", 0.1)
    with hidden_after_the_work(monkeypatch, "state/manifests", 10**6):
        assert main(["run", str(tmp_path / "in.csv"), "-o", str(tmp_path / "s"), *QUICK_FLAGS]) == 0
    out, err = capsys.readouterr()
    assert "The workers report: " in out and "pending" not in out
    assert "does not see all their files yet" in err
    assert_finished(tmp_path / "s")
