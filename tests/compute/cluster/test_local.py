"""Local workers, and a local disk."""

import os
import resource
import shutil
import signal
import subprocess
import sys

import pytest

from tailpipe.cli import main
from tailpipe.compute.cluster.cores import usable_cores
from tests.compute.cluster.harness import in_both_kinds_of_store, listening


@pytest.mark.slow
def test_a_run_listens_on_loopback_shows_its_status_and_outlives_a_worker(job, capsys):
    run = job.start("--workers", "2", fault="hold")
    [worker] = run.until(job.held)
    addresses = listening(run.family())
    assert len(addresses) >= 5  # the scheduler, two workers and their nannies
    assert {host for host, _ in addresses} == {"127.0.0.1"}

    run.until(job.finished_cells)
    assert main(["status", str(job.store)]) == 1
    assert "pending" in capsys.readouterr().out

    os.kill(worker, signal.SIGKILL)
    job.release()
    assert run.wait() == 0
    run.last_words()
    assert len(job.held()) == 2
    job.check()


@pytest.mark.slow
def test_a_script_needs_no_main_guard(job):
    script = job.folder / "script.py"
    script.write_text(
        "import multiprocessing, tailpipe\n"
        "print('begun')\n"
        f"tailpipe.run({str(job.panel)!r}, 'results.zarr', workers=1, replicates=16, null_draws=16,"
        " levels=(0.05, 0.3, 20))\n"
        "print(multiprocessing.active_children())\n"
    )
    run = job.spawn(sys.executable, "-W", "error", script)
    assert (run.wait(), run.stdout, run.stderr) == (0, "begun\n[]\n", "")
    job.check()


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "all_fit"), [("-Sn", True), ("-n", False)], ids=["soft", "hard"])
def test_workers_start_under_a_low_limit_on_open_files(job, flag, all_fit):
    """Five workers need more than 70 files."""
    run = job.spawn("sh", "-c", f'ulimit {flag} 70; exec tailpipe run "$@"', "sh", *job.arguments("--workers", "5"))
    assert run.wait() == 0, run.stderr
    run.last_words()
    assert ("Starting 5 local workers" in run.stderr) == all_fit
    assert ("warning: the limit of 70 open files leaves room for only" in run.stderr) != all_fit
    job.check()


def test_a_limit_on_open_files_that_fits_no_worker_is_named(job, monkeypatch, capsys):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (20, 20))
    assert job.here("--workers", "2") == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert "the limit of 20 open files leaves no room for a worker" in message and "ulimit -Hn" in message


@in_both_kinds_of_store
def test_a_full_disk_ends_in_a_message_and_loses_nothing(job):
    """On a small file system that only the test's own processes see."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a file system")
    pages = sum(-(-len(data) // 4096) for data in job.undisturbed.values())
    script = f"""mkdir small && mount -t tmpfs -o size={(pages - pages // 6) * 4}k none small || exit 77
        tailpipe run "$@" -o small/results.zarr; code=$?; cp -r small/results.zarr .; exit $code"""
    run = job.spawn("unshare", "-m", "sh", "-c", script, "sh", *job.arguments())
    if run.wait() == 77:
        pytest.skip("cannot mount a file system")
    assert run.wait() == 1
    assert "small/results.zarr: No space left on device. Finished cells are kept" in run.last_words()
    assert 0 < job.finished_cells() < 36
    job.resume_and_check()


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC"])
def test_the_queues_allocation_limits_the_cores(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert usable_cores() == 1
    monkeypatch.setenv(name, "100000")
    assert usable_cores() <= len(os.sched_getaffinity(0))


def test_affinity_limits_the_cores():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, before)
