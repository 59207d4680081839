"""--cluster and the PBS scripts, against a stand-in for the queue."""

import os
import re
import signal

import psutil
import pytest
from distributed import Client, Security

from tailpipe.compute.cluster import batch_jobs, queue_commands
from tailpipe.compute.cluster.profiles import read_profile
from tests.compute.cluster.harness import listening, needs_jobqueue, until

needs_jobqueue()

SMALL = {"jobs": 1, "cores": 1, "memory": '"2GB"', "host": '"127.0.0.1"'}


def running(queue):
    return list(queue.glob("*.job"))


def look_at(queue, jobs):
    """Have the jobs followed once, without the usual pause, and return those that are then in the queue."""
    jobs._listed_at = float("-inf")
    jobs.replenish([])
    return running(queue)


@pytest.mark.slow
def test_tls_keeps_strangers_out_and_a_job_that_ends_is_replaced(job, queue):
    run = job.start("--cluster", job.shipped("pbs.toml", **SMALL), fault="hold")
    [worker] = run.until(job.held)
    [first], [keys] = running(queue), (job.folder / "tailpipe-logs").glob("keys-*")
    nanny = psutil.Process(int(first.read_text()))
    assert {host for host, _ in listening([*run.family(), nanny, psutil.Process(worker)])} == {"127.0.0.1"}
    assert [path.stat().st_mode & 0o777 for path in (keys, keys / "key.pem")] == [0o700, 0o600]

    address, cert = re.search(r"tls://[\d.:]+", run.stderr)[0], str(keys / "cert.pem")
    other = Security.temporary()
    strangers = [
        (address.replace("tls", "tcp"), None),
        (address, other),
        (
            address,
            Security(tls_ca_file=cert, tls_client_cert=other.tls_client_cert, tls_client_key=other.tls_client_key),
        ),
    ]
    for target, security in strangers:
        with pytest.raises(OSError):
            Client(target, security=security, timeout=1, set_as_default=False)
    ours = Security(tls_ca_file=cert, tls_client_cert=cert, tls_client_key=str(keys / "key.pem"))
    with Client(address, security=ours, set_as_default=False) as client:
        assert len(client.nthreads()) == 1

    secret = (keys / "key.pem").read_text().splitlines()[1]
    os.killpg(os.getpgid(worker), signal.SIGKILL)  # as at a wall time
    first.unlink()
    job.release()
    assert run.wait() == 0, run.stderr
    run.last_words()
    assert f"Job {first.stem}.server has no worker any more, and is replaced." in run.stderr
    job.check()
    until(lambda: not running(queue), "the job to be cancelled")
    assert not keys.exists()
    assert not any(secret.encode() in path.read_bytes() for path in job.folder.rglob("*") if path.is_file())


def test_a_queue_that_never_starts_a_job(job, queue, capsys):
    (queue / "full").touch()
    assert job.here("--cluster", job.shipped("pbs.toml", **SMALL | {"jobs": 2}), "--wait", "1.5") == 1
    assert "no worker was ready in 1.5 s" in capsys.readouterr().err
    assert (queue / "deleted").read_text() and not running(queue)
    assert list((job.folder / "tailpipe-logs").iterdir()) == []


def test_ctrl_c_cancels_the_jobs_that_wait(job, queue):
    (queue / "full").touch()
    run = job.start("--cluster", job.shipped("pbs.toml", **SMALL))
    run.until(lambda: running(queue), pause=0.005)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait() == 1
    assert run.last_words().startswith("tailpipe: stopped by Ctrl-C.")
    assert not running(queue) and list((job.folder / "tailpipe-logs").iterdir()) == []


def test_a_queue_that_refuses_the_job(job, queue, capsys):
    (queue / "refuse").touch()
    assert job.here("--cluster", job.shipped("pbs.toml", **SMALL)) == 1
    assert "the queue refused a job (qsub: Unknown queue); fix " in capsys.readouterr().err


def test_jobs_that_fail_as_they_start(job, queue, capsys):
    assert job.here("--cluster", job.shipped("pbs.toml", **SMALL | {"jobs": 3}, python='"/no/python"')) == 1
    assert re.search(r"jobs end before their workers join \(job \S+: .*/no/python: No such", capsys.readouterr().err)


def test_a_job_whose_workers_are_cut_off_is_cancelled_and_replaced(job, queue, monkeypatch):
    (queue / "full").touch()
    jobs = batch_jobs.WorkerJobs(read_profile(str(job.shipped("pbs.toml", **SMALL))), 1, str)
    monkeypatch.setattr(batch_jobs, "_LOST_SECONDS", -1)
    jobs.replenish([])
    [first] = running(queue)
    for workers in ([], ["job0-0"]):  # waiting in the queue, and at work
        jobs.replenish(workers)
        assert running(queue) == [first]
    jobs.replenish([])
    assert len(running(queue)) == 1 and not first.exists()


@pytest.mark.parametrize("system", ["pbs", "lsf"])
def test_a_job_is_kept_while_the_listing_lags_or_has_it_and_replaced_once_it_is_gone(job, queue, system):
    for state in "full", "lagging":
        (queue / state).touch()
    profile = read_profile(str(job.shipped(f"{system}.toml", **SMALL)))
    profile.logs.mkdir()
    jobs = batch_jobs.WorkerJobs(profile, 1, str)
    [first] = look_at(queue, jobs)
    (profile.logs / f"{first.stem}.err").write_text(".bashrc: line 1: module: command not found")
    assert look_at(queue, jobs) == [first]
    (queue / "lagging").unlink()
    assert look_at(queue, jobs) == [first]
    first.unlink()
    assert len(look_at(queue, jobs)) == 1
    jobs.close()
    assert not running(queue)


@pytest.mark.parametrize(("system", "site"), [("pbs", "elsewhere"), ("lsf", "own-format")])
def test_a_job_is_found_on_another_server_and_under_a_sites_format(job, queue, monkeypatch, system, site):
    for state in "full", site:
        (queue / state).touch()
    monkeypatch.setattr(batch_jobs, "_LAG_SECONDS", 0)
    jobs = batch_jobs.WorkerJobs(read_profile(str(job.shipped(f"{system}.toml", **SMALL))), 1, str)
    [first] = look_at(queue, jobs)
    assert look_at(queue, jobs) == [first]
    (queue / "lagging").touch()  # so the next job is never listed, and in the end given up
    [second] = look_at(queue, jobs)
    assert first != second not in look_at(queue, jobs)
    jobs.close()
    assert not running(queue)


def test_a_pbs_job_finds_the_python_of_the_users_path(job, queue):
    (queue / "mine").write_text(f"#!/bin/sh\ntouch {queue}/found")
    (queue / "mine").chmod(0o755)
    profile = read_profile(str(job.shipped("pbs.toml", **SMALL, python='"mine"')))
    profile.logs.mkdir()
    queue_commands.submit(profile, profile.trial_script())
    until(lambda: list(queue.glob("*.exit")), pause=0.01)
    assert (queue / "found").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one-node", "multi-node", "array", "requeue"])
def test_pbs_scripts(job, queue, name):
    job.store = job.folder / "it's a, b.zarr"
    script = job.shipped(f"pbs-{name}.sh", **{"shards": 2} if name == "array" else {})
    if name != "requeue":  # whose fault is passed on in the environment
        (queue / "ignores-V").touch()
    script.write_text(script.read_text().replace("$(hostname)", "127.0.0.1"))
    flags = ["--workers", "1"] if name == "requeue" else []
    assert job.spawn("bash", script, *job.arguments(*flags), fault="hold" if flags else None).wait() == 0
    if name == "requeue":
        until(job.held)
        [timeout] = psutil.Process(int(running(queue)[0].read_text())).children()
        timeout.send_signal(signal.SIGALRM)  # its time is up
        until(lambda: list(queue.glob("*.exit")))
        job.release()
    until(lambda: not running(queue) and len(list(queue.glob("*.exit"))) == 1 + (name in ("array", "requeue")))
    logs = "".join(path.read_text() for path in queue.glob("*.ER"))
    assert {path.read_text() for path in queue.glob("*.exit")} == {"0\n"}, logs
    job.check()
    assert not list(job.folder.glob("tailpipe-keys-*"))
