"""Imitations of other disks: Windows, NFS, CephFS, and those whose locks are missing or hold on one host."""

import errno
import os
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import portalocker
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.compute import blocks, runner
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


WRITER_ELSEWHERE = """
import fcntl, os, socket, sys
from tailpipe.store.backends import Folder

store, socket.gethostname = sys.argv[1], lambda: sys.argv[2]
os.replace = lambda *_: print(flush=True) or sys.stdin.read()
with open(f"{store}/state/lock", "a+b") as lock:
    if sys.argv[3:]:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    Folder(store).put("state/zarr.json", b"")
"""
needs_unix = pytest.mark.skipif(sys.platform == "win32", reason="these file systems are mounted on Unix")


@contextmanager
def writer_on(host, store, *record_lock):
    """Have a process stop half way through a file. It takes no flock, since another host's would not show here."""
    (store / "state").mkdir(exist_ok=True)
    command = [sys.executable, "-c", WRITER_ELSEWHERE, store, host, *record_lock]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as writer:
        writer.stdout.readline()
        yield writer
        writer.kill()


@needs_unix
def test_where_a_lock_holds_on_one_host_only_a_file_is_swept_only_if_its_writer_is_known_to_be_dead(tmp_path):
    def left_by_a_sweep():
        with writing.writing(locate(tmp_path)):
            return set(tmp_path.rglob("*.partial"))

    with writer_on("another-node", tmp_path):
        [theirs] = left_by_a_sweep()
    with writer_on(socket.gethostname(), tmp_path):
        assert len(left_by_a_sweep()) == 2
    assert left_by_a_sweep() == {theirs}


@needs_unix
def test_on_gpfs_writers_on_two_hosts_see_each_others_record_locks(tmp_path):
    with (
        writer_on("another-node", tmp_path, "locked"),
        pytest.raises(tailpipe.InputError, match="another tailpipe is writing"),
        writing.writing(locate(tmp_path)),
    ):
        pass
    with writing.writing(locate(tmp_path)), writer_on("another-node", tmp_path, "locked") as refused:
        assert b"BlockingIOError" in refused.communicate()[1]


@pytest.mark.skipif(sys.platform != "linux", reason="it is imitated by Linux's locks of open files")
def test_on_nfs_a_writers_two_locks_are_one_kind_and_do_not_keep_it_out(tmp_path, monkeypatch):
    import fcntl

    def as_record_lock(file, flags):
        kind = {fcntl.LOCK_SH: fcntl.F_RDLCK, fcntl.LOCK_EX: fcntl.F_WRLCK}[flags & ~fcntl.LOCK_NB]
        try:
            fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))
        except BlockingIOError:
            raise portalocker.AlreadyLocked from None

    monkeypatch.setattr(portalocker, "lock", as_record_lock)
    test_only_shards_share_the_lock(tmp_path, None, None)


def test_a_failure_to_unlock_is_no_failure_of_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(portalocker, "unlock", Mock(side_effect=OSError(errno.EACCES, "Permission denied")))
    assert main(["simulate", "logistic", "-n", "300", "-o", source := str(tmp_path / "in.csv")]) == 0
    assert main(["run", source, "-o", str(tmp_path / "s"), *QUICK_FLAGS]) == 0


@needs_unix
@pytest.mark.parametrize(("blocks", "files"), [(10**9, -1), (10**9, 0), (-1, -1)])
def test_a_disk_that_does_not_know_its_room_stops_nothing(tmp_path, monkeypatch, blocks, files):
    as_cephfs = os.statvfs_result((4096, 4096, 10**10, blocks, blocks, 5000, files, files, 0, 255))
    monkeypatch.setattr(os, "statvfs", lambda _: as_cephfs)
    tailpipe.run(prices("AB"), tmp_path / "s", **QUICK)
    assert_finished(tmp_path / "s")


def test_what_cannot_be_computed_again_is_synced_and_new_cells_are_not(tmp_path, monkeypatch):
    synced, real = set(), Folder.put

    def put(self, key, data, replace=True, sync=False):
        synced.update([key] if sync else [])
        real(self, key, data, replace, sync)

    monkeypatch.setattr(Folder, "put", put)
    tailpipe.run(prices("AB"), store := tmp_path / "s", window=400, alert_rarity=10, **QUICK)
    for pattern in "zarr.json", "input/*/values/c.*", "pair/c.0", "state/row_alerts.jsonl", "state/past_alerts/*":
        assert set() < {path.relative_to(store).as_posix() for path in store.glob(pattern)} <= synced
    assert not any(key.startswith(("pvalue", "status", "state/manifests/cells")) for key in synced)


@contextmanager
def hidden_after_the_work(monkeypatch, folder, listings):
    """Let the client see the files under `folder` as they were before the workers ran, for so many listings."""
    get, children, run, left, old = Folder.get, Folder.children, blocks.compute_blocks, [0], {}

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
        left[0], store.location.retry_reads_until = listings, float("inf")
        return reported

    def listing(self, key=""):
        left[0] -= key == folder
        return children(self, key)

    monkeypatch.setattr("tailpipe.runs.api.compute_blocks", running)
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
    assert (tmp_path / "s/state/row_alerts.jsonl").exists()  # which is written only once every cell is seen


def test_if_they_never_show_the_workers_are_believed(tmp_path, monkeypatch, capsys):
    prices("ABC").to_csv(tmp_path / "in.csv")
    monkeypatch.setattr(blocks, "_HIDDEN_SECONDS", 0.1)
    with hidden_after_the_work(monkeypatch, "state/manifests", 10**6):
        assert main(["run", str(tmp_path / "in.csv"), "-o", str(tmp_path / "s"), *QUICK_FLAGS]) == 0
    out, err = capsys.readouterr()
    assert "The workers report: " in out and "pending" not in out
    assert "does not see all their files yet" in err
    assert_finished(tmp_path / "s")
