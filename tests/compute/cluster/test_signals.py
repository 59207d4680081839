"""A signal ends a run at once, in one line, with its finished cells kept and no process left."""

import os
import signal
import time
from contextlib import suppress

import pytest

import tailpipe
from tailpipe.cli.terminal import Stopped, stopping_on_signals
from tailpipe.method.status import Status
from tests.compute.cluster.harness import PATIENCE, alive, until

GO_ON = "Finished cells are kept; type the same command to go on."


def stop(run, send, number):
    family = run.family()
    send(run.pid, number)
    assert run.wait() == 1, run.stderr
    until(lambda: not any(map(alive, family)), "the workers to end")
    return run.last_words()


@pytest.mark.slow
def test_ctrl_c_while_a_worker_is_in_a_long_cell(job, capsys):
    run = job.start("--workers", "1", fault="hold")
    run.until(job.held)
    run.until(job.finished_cells)
    assert stop(run, os.killpg, signal.SIGINT) == f"tailpipe: stopped by Ctrl-C. {GO_ON}"
    assert 0 < (kept := job.finished_cells()) < 36
    job.resume_and_check()
    assert f"Computed {36 - kept} cells" in capsys.readouterr().out


@pytest.mark.slow
def test_sigterm_in_a_long_cell_of_the_process_itself(job):
    run = job.start("--overwrite", fault="hold")
    run.until(job.held)
    assert stop(run, os.kill, signal.SIGTERM).endswith("type the same command without --overwrite to go on.")
    assert job.finished_cells() == 16
    job.resume_and_check()


@pytest.mark.slow
def test_sigterm_to_all_while_workers_start(job):
    run = job.start("--workers", "2")
    run.until(lambda: len(run.family()) >= 4, pause=0.02)  # with Python's resource tracker
    assert stop(run, os.killpg, signal.SIGTERM) == f"tailpipe: stopped by SIGTERM. {GO_ON}"


@pytest.mark.slow
def test_a_hang_up_while_compiling(job):
    run = job.start(NUMBA_CACHE_DIR=str(job.folder / "cache"))
    run.until(lambda: "Compiling" in run.stderr)
    assert stop(run, os.kill, signal.SIGHUP) == f"tailpipe: stopped by SIGHUP. {GO_ON}"
    assert (tailpipe.open_results(job.store)["status"] == Status.pending).all()


def test_a_signal_that_a_library_swallows_is_raised_again():
    with pytest.raises(Stopped), stopping_on_signals():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        for _ in range(PATIENCE * 20):
            time.sleep(0.05)


def test_a_second_signal_does_not_cut_the_cleaning_short():
    cleaned = False
    with pytest.raises(Stopped, match="Ctrl-C"), stopping_on_signals():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned
