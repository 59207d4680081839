"""However a run is killed or split, the finished store is byte for byte that of an undisturbed run."""

import os
import random
import shutil
import signal
import socket
import zlib

import dask
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.compute import dispatch
from tailpipe.method.status import Status
from tailpipe.store.backends import Folder
from tests.compute.cluster.harness import FAULTS, alive, in_both_kinds_of_store, until
from tests.samples import before_each_path, files

pytestmark = in_both_kinds_of_store


def count_files(store):
    return sum(len(names) for _, _, names in os.walk(store))


@pytest.mark.slow
def test_kill_9_at_random_moments(job):
    """Once while the store is created, and then twice among the cells, each run going on from the last."""
    draw, total = random.Random(5), len(job.undisturbed)
    metadata = sum(name.endswith("zarr.json") for name in job.undisturbed)
    for moment in [draw.randrange(3, metadata // 2), *sorted(draw.sample(range(metadata + 20, total - total // 5), 2))]:
        run = job.start(fault="hold")  # so that it cannot finish first
        run.until(lambda moment=moment: count_files(job.store) >= moment or job.held(), pause=0.005)
        run.end()
        assert run.wait() == -signal.SIGKILL
    job.resume_and_check()


class Killed(BaseException):
    pass


def litter(path):
    """Leave the half-written file of a process of this host that has ended. No system has so high a process id."""
    host = zlib.crc32(socket.gethostname().encode())
    path.with_name(f"{path.name}.{host:08x}7ffffff0{'a' * 16}.partial").write_text("torn")


def kill_at(monkeypatch, method, call):
    """Make a method of the local store raise Killed after `call` calls."""
    original, calls = getattr(Folder, method), iter(range(call))

    def dying(*arguments, **options):
        if next(calls, None) is None:
            raise Killed
        original(*arguments, **options)

    monkeypatch.setattr(Folder, method, dying)


@pytest.mark.parametrize("written", [0, 1, 30])
def test_a_creation_cut_short_is_finished(job, monkeypatch, written):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        kill_at(patch, "put", written)
        job.here()
    litter(job.store / "state" / "zarr.json")
    assert main(["status", str(job.store)]) == 2
    job.resume_and_check()


def test_what_a_killed_overwrite_left_is_not_taken_for_results(job, monkeypatch, capsys):
    assert job.here() == main(["reselect", str(job.store), "--cutoff", "0.2"]) == 0
    with monkeypatch.context() as patch, pytest.raises(Killed):
        kill_at(patch, "delete", 1)
        job.here("--overwrite")
    assert job.here() == 2
    assert "--overwrite" in capsys.readouterr().err.splitlines()[-1]
    assert job.here("--overwrite") == 0
    job.check()


def test_half_written_files_are_swept_and_the_users_own_are_not(job):
    assert job.here() == 0
    litter(job.store / "threshold_value" / "c.0.0.0")
    (job.store / "notes.partial").write_text("mine")
    assert job.here("--shard", "0/2") == 0
    assert len(list(job.store.rglob("*.partial"))) == 2  # another shard may be writing it
    assert job.here() == 0
    assert (job.store / "notes.partial").read_text() == "mine"
    (job.store / "notes.partial").unlink()
    job.check()


def test_what_a_killed_worker_left_is_swept_by_the_same_run(job, monkeypatch):
    def littering(_):
        litter(job.store / "chi" / "c.0.0")

    before_each_path(littering, monkeypatch.setattr)
    job.resume_and_check()


@pytest.mark.slow
def test_four_shards_start_at_once_on_no_store(job):
    shards = [job.start("--shard", f"{index}/4", fault="start together") for index in range(4)]
    until(lambda: len(job.held()) == 4)
    job.release()
    assert [shard.wait() for shard in shards] == [0] * 4, [shard.stderr for shard in shards]
    assert sum(int(shard.stdout.split("Computed ")[1].split()[0]) for shard in shards) == 36
    job.check()


@pytest.mark.slow
def test_kill_9_leaves_no_worker_and_no_lock(job, capsys):
    run = job.start("--workers", "1", fault="hold")
    run.until(job.held)
    assert job.here() == job.here("--shard", "0/2") == 2
    assert "another tailpipe is writing" in capsys.readouterr().err
    family = run.family()
    os.kill(run.pid, signal.SIGKILL)
    until(lambda: not any(map(alive, family)), "the workers to end")
    run.last_words()
    job.resume_and_check()


def test_a_cell_that_raises_is_failed_and_alone_computed_again(job, monkeypatch, capsys):
    def raising(names):
        if names == ("x2", "x3"):
            raise ZeroDivisionError("on purpose")

    with monkeypatch.context() as patch:
        before_each_path(raising, patch.setattr)
        assert job.here() == 1
    assert "Failed: x2:x3: ZeroDivisionError: on purpose" in capsys.readouterr().out
    job.resume_and_check()
    assert "Computed 1 cell in" in capsys.readouterr().out


@pytest.mark.slow
def test_a_cell_that_kills_its_worker_is_the_only_one_failed(job):
    run = job.start("--workers", "1", fault="kill", DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    assert run.wait() == 1
    run.last_words()
    results = tailpipe.open_results(job.store).isel(window=0).load()
    assert results["pair"].data[results["status"] == Status.failed].tolist() == ["x4:x7"]
    assert "worker died" in str(results["note"].sel(pair="x4:x7").item())
    assert not (results["status"] == Status.pending).any()
    job.resume_and_check()


@pytest.mark.slow
def test_workers_that_die_on_every_cell_end_the_run(job, monkeypatch, capsys):
    monkeypatch.setenv("FAULT", "kill all")
    monkeypatch.setattr(dispatch, "_CRASHES_IN_A_ROW", 0)
    with dask.config.set({"distributed.worker.preload": [str(FAULTS)], "distributed.scheduler.allowed-failures": 0}):
        assert job.here("--workers", "1") == 1
    assert "workers keep dying" in capsys.readouterr().err
    assert (tailpipe.open_results(job.store)["status"] == Status.pending).all()


def test_nothing_is_written_to_a_store_that_was_replaced(job, monkeypatch, capsys):
    """Removing the folder removes the lock, as if the store were in S3."""
    other = job.folder / "other.zarr"
    assert job.here("--seed", "1", "-o", other) == 0
    expected = files(other)

    def replacing(names):
        if names == ("x2", "x3"):
            shutil.rmtree(job.store)
            other.rename(job.store)

    before_each_path(replacing, monkeypatch.setattr)
    assert job.here() == 1
    assert "changed by another writer" in capsys.readouterr().err
    assert files(job.store) == expected
