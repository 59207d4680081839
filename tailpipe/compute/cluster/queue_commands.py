"""Submit, list and cancel jobs with a batch queue's own commands. A command that fails raises OSError."""

import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from tailpipe.compute.cluster.profiles import Profile

_COMMAND_SECONDS = 60
_CANCEL_SECONDS = 10  # short, since Ctrl-C waits for it
_SUBMITTED = re.compile(r"(?m)^(?:Submitted batch job |Your job |Job <)?(\d+)\b(?:(?: on cluster |;)(\S+))?")


@dataclass(frozen=True)
class JobId:
    """A job's number, and its cluster if Slurm named one. Each cluster numbers its jobs by itself."""

    number: str
    cluster: str = ""

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else self.number


def try_submitting(profile: Profile) -> None:
    """Ask the queue whether it would accept the profile's jobs, if it can be asked without queueing one."""
    if not profile.system.trial_flags:
        return
    try:
        _run([profile.job_class.submit_command, *profile.system.trial_flags], profile.trial_script())
    except OSError as error:
        # Grid Engine's trial ignores measured resources such as mem_free, so it says this of good jobs too.
        if "no suitable queues" not in str(error):
            raise


def submit(profile: Profile, script: str) -> JobId:
    """Submit a job script, and return the job's id."""
    answer = _run([profile.job_class.submit_command], script)
    if not (found := _SUBMITTED.search(answer)):
        raise OSError(f"no job id in {answer.strip()!r}")
    return JobId(found[1], found[2] or "")


def find_ended(profile: Profile, jobs: Iterable[JobId]) -> dict[JobId, str]:
    """Return those of the jobs that have left the queue or are stuck in it, each with the queue's reason or ""."""
    ended = {}
    for flags, group in _by_cluster(jobs):
        with suppress(OSError):  # a queue that does not answer says nothing of its jobs
            listing = _run([*shlex.split(profile.system.list_jobs), getpass.getuser(), *flags])
            rows = {found[1]: found[0].split() for found in re.finditer(r"(?m)^\s*(\d+).*", listing)}
            for job in group:
                if job.number not in rows:
                    ended[job] = ""
                elif profile.system.name == "sge" and "E" in "".join(rows[job.number][4:5]):  # the state, as in Eqw
                    ended[job] = _grid_engine_error(job)
    return ended


def cancel(profile: Profile, jobs: Iterable[JobId]) -> None:
    """Cancel the jobs, as far as the queue allows."""
    for flags, group in _by_cluster(jobs):
        with suppress(OSError):  # some may have ended; the others' workers end with the scheduler anyway
            _run([profile.job_class.cancel_command, *flags, *(job.number for job in group)], seconds=_CANCEL_SECONDS)


def _by_cluster(jobs: Iterable[JobId]) -> list[tuple[list[str], list[JobId]]]:
    """Group jobs by cluster, and return each group with the flags that send a command to its cluster."""
    groups: dict[str, list[JobId]] = {}
    for job in jobs:
        groups.setdefault(job.cluster, []).append(job)
    return [([f"--clusters={cluster}"] if cluster else [], group) for cluster, group in groups.items()]


def _grid_engine_error(job: JobId) -> str:
    """Return the reason that Grid Engine holds a job in its error state, which the job never leaves by itself."""
    with suppress(OSError):
        details = _run(["qstat", "-j", job.number])
        if found := re.search(r"(?m)^error reason\s+\d+:\s*(?:.*?\]: )?(?:error: )?(.+)", details):
            return found[1].strip()
    return "Grid Engine holds it in an error state"


def _run(command: list[str], stdin: str = "", seconds: float = _COMMAND_SECONDS) -> str:
    """Run one of the queue's commands and return its output. If it fails, raise OSError with its message."""
    # A user's defaults for these two commands, such as SQUEUE_STATES=R, would hide jobs from them.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            env=environment,
            capture_output=True,
            errors="replace",
            timeout=seconds,
            start_new_session=True,  # so that Ctrl-C does not reach it
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{command[0]} gave no answer in {seconds:g} s") from None
    if done.returncode and "No unfinished job" not in done.stderr:  # LSF's way to list nothing
        complaint = " ".join(done.stderr.split()).removesuffix(" Exiting.")
        raise OSError(complaint or f"{command[0]} exited with {done.returncode}")
    return done.stdout
