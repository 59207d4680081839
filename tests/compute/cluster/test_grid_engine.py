"""The shipped Grid Engine profile, through a real Grid Engine. Only the sizes of the jobs are changed."""

import json
import subprocess

import pytest

from tests.compute.cluster import grid_engine
from tests.compute.cluster.harness import needs_jobqueue, until

pytestmark = pytest.mark.slow
needs_jobqueue()

SMALL = {"jobs": 1, "cores": 2, "memory": '"2GB"', "host": '"127.0.0.1"', "log_directory": '"worker logs"'}


@pytest.fixture(scope="module")
def enter(tmp_path_factory):
    if reason := grid_engine.why_unavailable():
        pytest.skip(reason)
    with grid_engine.running(tmp_path_factory.mktemp("grid-engine")) as words:
        yield words


@pytest.fixture
def ask(job, enter):
    """Provide a function that runs a command of the queue, and empty the queue after the test."""

    def ask(*command):
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
        return subprocess.run([*enter, *command], env=environment, capture_output=True, text=True, check=True).stdout

    yield ask
    for process in job.processes:
        process.end()
    ask("sh", "-c", "qdel -u root || true")
    until(lambda: not ask("qstat"), "the queue to empty")


@pytest.fixture
def start(job, enter, ask):
    """Provide a function that starts a run through the shipped profile, with the given texts in it replaced."""

    def start(replacements, fault=None, words=None):
        profile = job.shipped("sge.toml", **SMALL)
        text = profile.read_text()
        for old, new in ({"smp 8": "smp 2", '=1G"': '=10M"'} | replacements).items():
            assert old in text
            text = text.replace(old, new)
        profile.write_text(text)
        command = ["tailpipe", *(words or ["run", *job.arguments()]), "--cluster", profile]
        return job.spawn(*enter, "env", f"--chdir={job.folder}", *command, fault=fault)

    return start


def test_the_profile_runs_and_a_deleted_job_is_replaced(job, ask, start):
    run = start({}, fault="hold")
    run.until(job.held)
    [first] = [line.split()[0] for line in ask("qstat").splitlines()[2:]]
    ask("qdel", first)
    run.until(lambda: f"Job {first} has no worker any more, and is replaced." in run.stderr)
    job.release()
    assert run.wait() == 0, run.stderr
    run.last_words()
    job.check()
    logs = sorted(path.name for path in (job.folder / "worker logs").glob("*.o*"))
    assert len(logs) == 2 and f"tailpipe-worker.o{first}" in logs
    assert not list((job.folder / "worker logs").glob("keys-*"))


def test_a_walk_forward(job, start, walk_forward):
    words, expected = walk_forward
    run = start({"cores = 2": "cores = 1"}, words=words)
    assert run.wait() == 0, run.stderr
    assert json.loads(run.stdout) == expected
    assert "Start worker at" in "".join(path.read_text() for path in (job.folder / "worker logs").glob("*.[eo]*"))


def test_a_resource_that_the_queue_does_not_know_is_refused_at_once(job, start):
    run = start({'"mem_free': '"m_mem_free'})
    assert run.wait() == 2
    assert 'unknown resource "m_mem_free"); fix the profile' in run.last_words()
    assert not job.store.exists()


def test_jobs_in_the_error_state_end_the_run_with_their_reason(ask, start):
    run = start({'"-V"': '"-V", "-i /nonesuch"', "jobs = 1": "jobs = 3"})
    assert run.wait() == 1
    assert "jobs end before their workers join (job " in run.last_words()
    assert "can't open /nonesuch" in run.last_words()
    assert "Eqw" not in ask("qstat")
