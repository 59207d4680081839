"""What tailpipe asks of Slurm, seen by stand-ins for its commands. A real `--clusters` needs an accounting database."""

import pytest

from tailpipe.compute.cluster import batch_jobs
from tailpipe.compute.cluster.profiles import read_profile
from tests.compute.cluster.harness import needs_jobqueue

needs_jobqueue()

# A job is a file CLUSTER/NUMBER. Every job gets the number 7, on the first of the clusters east and west that is free.
COMMANDS = {
    "sbatch": """
        cat >script
        [[ $1 == --test-only ]] && exit
        [[ -e east/7 ]] && cluster=west || cluster=east
        touch $cluster/7
        grep -q -e --parsable script && echo "7;$cluster" || echo "Submitted batch job 7 on cluster $cluster"
    """,
    "squeue": 'echo "CLUSTER: $cluster"; ls $cluster',
    "scancel": 'rm "$cluster/${!#}"',
}
WHICH_CLUSTER = "cluster=default; for word; do [[ $word == --clusters=* ]] && cluster=${word#*=}; done"


@pytest.fixture(autouse=True)
def slurm(job, queue):
    for cluster in ("default", "east", "west"):
        (queue / cluster).mkdir()
    for name, body in COMMANDS.items():
        (queue / name).write_text(f"#!/bin/bash\ncd {queue}\n{WHICH_CLUSTER}\n{body}\n")
        (queue / name).chmod(0o755)


def profile_with(job, *directives):
    return job.shipped("slurm.toml", host='"127.0.0.1"', job_extra_directives=list(directives))


@pytest.mark.parametrize("more", [[], ["--parsable"]], ids=["plain", "parsable"])
def test_jobs_are_followed_and_cancelled_on_their_own_clusters(job, queue, caplog, more):
    def queued():
        return sorted(path.parent.name for path in queue.glob("*/7"))

    profile = read_profile(str(profile_with(job, "--clusters=east,west", *more)))
    jobs = batch_jobs.WorkerJobs(profile, 2, lambda _: profile.trial_script())

    def look_at_the_queue():
        jobs._listed_at = float("-inf")
        jobs.replenish([])

    caplog.set_level("INFO", "tailpipe")
    for _ in range(3):
        look_at_the_queue()
    assert (queued(), caplog.messages) == (["east", "west"], [])

    (queue / "default" / "7").touch()  # another job of the user's, with the same number
    (queue / "west" / "7").unlink()
    look_at_the_queue()
    assert caplog.messages == ["Job 7 on west has no worker any more, and is replaced."]
    jobs.close()
    assert queued() == ["default"]


def test_the_trial_submission_gets_the_script_with_nothing_hidden(job, queue, capsys):
    assert job.here("--cluster", profile_with(job, "--wckey=risk", "--export=ALL,TOKEN=hunter2"), "--dry-run") == 0
    assert "#SBATCH --wckey=risk\n#SBATCH --export=ALL,TOKEN=hunter2\n" in (queue / "script").read_text()
    assert "hunter2" not in "".join(capsys.readouterr())
