"""Keep a fixed number of worker jobs in a batch queue.

dask-jobqueue's clusters never replace a job that has ended, and do not notice one that fails as it starts. So
dask-jobqueue only writes the job scripts, and this module submits, follows and cancels the jobs.
"""

import getpass
import logging
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address
from itertools import count
from pathlib import Path

from distributed import Security

from tailpipe.compute.cluster.profiles import Profile
from tailpipe.compute.cluster.tls import temporary_keys, write_keys
from tailpipe.errors import InputError, RunError
from tailpipe.text import counted

log = logging.getLogger("tailpipe")

_COMMAND_SECONDS = 60
_LOST_SECONDS = 60  # a job with no worker left gets this long to restart one
_RETRY_SECONDS = 30  # the pause after the queue has refused a job
_MOST_FAILED_STARTS = 3  # this many jobs in a row may end before their workers join


def check_queue(profile: Profile) -> None:
    """Raise InputError if it is already clear that this machine cannot submit the profile's jobs."""
    submit = profile.job_class.submit_command
    if profile.tls:
        temporary_keys()
    if not shutil.which(submit):
        raise InputError(f"{profile.path} needs {submit}, which is not on the PATH; run this where jobs are submitted")
    if ip_address(profile.host).is_loopback:
        log.warning("other hosts cannot reach %s; for them, set host or interface in %s.", profile.host, profile.path)
    if profile.system.trial_flag:
        try:
            _run_command([submit, profile.system.trial_flag], profile.sample_script())
        except OSError as error:
            raise InputError(f"the queue refuses the jobs of {profile.path} ({error}); mend the profile") from None


@dataclass
class _Job:
    """A job that was submitted, and whether any of its workers has joined the scheduler."""

    id: str
    last_seen: float  # when it last had a worker, or else when it was submitted
    joined: bool = False


class WorkerJobs:
    """The jobs of one run. `script` gives the job script for a job's name, and `wanted` is how many to keep."""

    def __init__(self, profile: Profile, wanted: int, script: Callable[[str], str]) -> None:
        self._profile, self._wanted, self._script = profile, wanted, script
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job{number}" for number in count())
        self._failed_starts, self._any_joined = 0, False
        self._listed_at = self._submit_after = 0.0
        self._last_refusal = ""

    def replenish(self, workers: Iterable[str]) -> None:
        """Cancel the jobs that are of no more use and submit new ones, given the names of the scheduler's workers."""
        now = time.monotonic()
        present = {name.partition("-")[0] for name in workers} & set(self._jobs)
        for name in present:
            if not self._jobs[name].joined:
                self._failed_starts = 0
            self._jobs[name].last_seen = now
            self._jobs[name].joined = self._any_joined = True
        for name in self._find_ended({name: job for name, job in self._jobs.items() if name not in present}, now):
            job = self._jobs[name]
            self._cancel([name])
            self._failed_starts += not job.joined
            if self._failed_starts >= _MOST_FAILED_STARTS and not present:
                raise RunError(
                    f"jobs end before their workers join ({self._quote_log(job)}); "
                    f"see {self._profile.logs} and mend {self._profile.path}"
                )
            if self._failed_starts >= _MOST_FAILED_STARTS:  # other jobs work: go on, but submit slowly
                self._submit_after = now + _RETRY_SECONDS * self._failed_starts
            log.info("Job %s has no worker any more, and is replaced.", job.id)
        while len(self._jobs) < self._wanted and now >= self._submit_after and time.monotonic() < now + 1:
            # In a thread, which Ctrl-C waits for: a job must not be queued without its id being known.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(self._submit).result()

    def close(self) -> None:
        """Cancel all the jobs."""
        self._cancel(list(self._jobs))

    def _find_ended(self, absent: dict[str, _Job], now: float) -> list[str]:
        """Return the names of the jobs, among those without a worker, that have left the queue or seem to hang."""
        ended = {name for name, job in absent.items() if job.joined and now - job.last_seen > _LOST_SECONDS}
        # The queue is asked only while a job has no worker, and less often the longer that lasts.
        if absent and now - self._listed_at > min(2 + (now - max(job.last_seen for job in absent.values())) / 4, 60):
            self._listed_at = now
            with suppress(OSError):  # a queue that does not answer says nothing of its jobs
                listing = _run_command([*shlex.split(self._profile.system.list_jobs), getpass.getuser()])
                listed = set(re.findall(r"(?m)^\s*(\d+)", listing))
                ended |= {name for name, job in absent.items() if job.id not in listed}
        return sorted(ended)

    def _submit(self) -> None:
        """Submit one job. A refusal ends the run only if the queue has accepted no job before."""
        name, job_class = next(self._names), self._profile.job_class
        try:
            answer = _run_command([job_class.submit_command], self._script(name))
            if not (found := re.search(r"(?m)^(?:Submitted batch job |Your job |Job <)?(\d+)\b", answer)):
                raise OSError(f"no job id in {answer.strip()!r}")
        except OSError as error:
            if not (self._jobs or self._any_joined):
                raise RunError(f"the queue refused a job ({error}); mend {self._profile.path}") from None
            if str(error) != self._last_refusal:  # such as a limit on jobs per user
                log.warning("the queue refused a job (%s); going on, and trying again later.", error)
            self._last_refusal, self._submit_after = str(error), time.monotonic() + _RETRY_SECONDS
        else:
            self._jobs[name] = _Job(found[1], time.monotonic())

    def _cancel(self, names: list[str]) -> None:
        """Cancel the named jobs, and stop following them."""
        if ids := [self._jobs[name].id for name in names]:
            with suppress(OSError):  # some may have ended; the others' workers end with the scheduler anyway
                _run_command([self._profile.job_class.cancel_command, *ids], seconds=10)
        for name in names:
            del self._jobs[name]

    def _quote_log(self, job: _Job) -> str:
        """Return the line of a job's log that best explains its end: the last error, or else the last line."""
        with suppress(OSError):
            files = [path for path in self._profile.logs.iterdir() if re.search(rf"(?<!\d){job.id}\b", path.name)]
            lines = [line for path in files for line in path.read_text(errors="replace").splitlines() if line.strip()]
            for line in [*(line for line in lines[::-1] if "error" in line.lower()), *lines[-1:]]:
                return f"job {job.id}: {line.strip()[:200]}"
        return f"job {job.id} left no log"


@contextmanager
def queued_jobs(profile: Profile, wanted: int, address: str, keys: Security | None) -> Iterator[WorkerJobs]:
    """Provide the worker jobs for the scheduler at `address`. On leaving, cancel them and remove their TLS keys."""
    with ExitStack() as stack:
        folder = profile.keys_parent
        try:
            profile.logs.mkdir(parents=True, exist_ok=True)
            if keys:
                folder.mkdir(parents=True, exist_ok=True)
                private = tempfile.TemporaryDirectory(prefix="keys-", dir=folder, ignore_cleanup_errors=True)
                folder = Path(stack.enter_context(private))
                write_keys(keys, folder)
        except OSError as error:
            raise RunError(
                f"cannot write to {error.filename or folder}: {error.strerror}; set log_directory in {profile.path}"
            ) from None
        jobs = WorkerJobs(profile, wanted, lambda name: profile.script(address, name, folder))
        stack.callback(jobs.close)
        log.info("Submitting %s for %s; logs go to %s.", counted(wanted, "job"), address, profile.logs)
        yield jobs


def _run_command(command: list[str], stdin: str = "", seconds: float = _COMMAND_SECONDS) -> str:
    """Run one of the queue's commands and return its output. If it fails, raise OSError with its message."""
    try:
        # In its own session, so that Ctrl-C does not reach it.
        done = subprocess.run(
            command, input=stdin, capture_output=True, errors="replace", timeout=seconds, start_new_session=True
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{command[0]} gave no answer in {seconds:g} s") from None
    if done.returncode and "No unfinished job" not in done.stderr:  # LSF's way to list nothing
        raise OSError(" ".join(done.stderr.split()) or f"{command[0]} exited with {done.returncode}")
    return done.stdout
