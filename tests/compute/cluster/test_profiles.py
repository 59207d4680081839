"""Reading profiles, and the job scripts they give. Nothing is submitted."""

import re
import shlex
import subprocess

import pytest

from tailpipe.compute.cluster.profiles import read_profile
from tests.compute.cluster.harness import needs_jobqueue

needs_jobqueue()

GOOD = 'system = "pbs"\ncores = 2\nmemory = "2GB"\nhost = "127.0.0.1"\n'


@pytest.fixture(autouse=True)
def no_queue(job, monkeypatch):
    monkeypatch.setenv("PATH", str(job.folder))


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("slurm", ["#SBATCH -A test", "#SBATCH -p debug", "#SBATCH --cpus-per-task=8", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -A test", "#PBS -q debug", "#PBS -l select=1:ncpus=8:mem=7630MB", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -P test", "#$ -q debug", "#$ -pe smp 8", "#$ -l h_rt=01:00:00"]),
        ("lsf", ['#BSUB -P "test"', "#BSUB -q debug", "#BSUB -W 01:00", '#BSUB -R "rusage[mem=8000MB]"']),
    ],
)
def test_a_dry_run_shows_the_job_of_each_shipped_profile(job, capsys, system, directives):
    profile = job.shipped(f"{system}.toml", host='"127.0.0.1"')
    before = set(job.folder.iterdir())
    assert job.here("--cluster", profile, "--dry-run") == 0
    shown, errors = capsys.readouterr()
    assert set(directives) <= set(shown.splitlines())
    assert "tls://127.0.0.1:PORT" in shown and "--nworkers 8" in shown and "key.pem" in shown
    assert "cannot submit" in errors
    assert set(job.folder.iterdir()) == before


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "cannot read"),
        ("cores = ", "is not TOML"),
        (GOOD, "needs qsub"),
        (GOOD.replace("pbs", "condor"), "one of slurm, pbs, sge, lsf"),
        (GOOD.replace("cores = 2", ""), "cores is missing"),
        (GOOD.replace('"2GB"', '"plenty"'), "memory must be a size"),
        (GOOD.replace('"2GB"', '"500MB"'), 'at least "800MB"'),
        (GOOD + "waltime = '1:00'", "did you mean 'walltime'"),
        (GOOD + "walltime = 01:00:00", "walltime must be one line of text, in quotes"),
        (GOOD + "walltime = '2-12'", "pbs takes walltime as hours, minutes and seconds"),
        (GOOD.replace("pbs", "lsf") + "walltime = '01:00:00'", "lsf takes walltime as hours and minutes"),
        (GOOD + "jobs = 0", "jobs must be a whole number"),
        (GOOD + "processes = 3", "do not divide"),
        (GOOD + "job_cpu = 3", "does not apply to pbs"),
        (GOOD + "queue = 'a'\npartition = 'b'", "set twice"),
        (GOOD + 'queue = "a\\nrm x"', "one line"),
        (GOOD + "account = 'a -l b'", "one word"),
        (GOOD + "job_script_prologue = 'module load x'", "a list of lines"),
        (GOOD + "log_directory = '50%j'", "give another log_directory"),
        (GOOD.replace("pbs", "sge") + "log_directory = 'a,b'", "give another log_directory"),
        (GOOD.replace('host = "127.0.0.1"', "interface = 'nonesuch0'"), "cannot listen on nonesuch0"),
    ],
)
def test_a_bad_profile_is_refused_before_anything_is_made(job, capsys, text, complaint):
    if text:
        (job.folder / "bad.toml").write_text(text)
    before = set(job.folder.iterdir())
    assert job.here("--cluster", "bad.toml") == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "bad.toml" in line and complaint in line
    assert job.here("--cluster", "bad.toml", "--dry-run") == (0 if text == GOOD else 2)
    assert set(job.folder.iterdir()) == before


def test_a_dry_run_hides_secrets_of_the_prologue(job, capsys):
    prologue = 'job_script_prologue = ["export AWS_SECRET_ACCESS_KEY=hunter2", "module load python"]'
    (job.folder / "p.toml").write_text(GOOD + prologue)
    assert job.here("--cluster", "p.toml", "--dry-run") == 0
    shown = capsys.readouterr().out
    assert "hunter2" not in shown and "module load python" in shown


def test_a_profiles_own_reservation_of_memory_replaces_ours(job):
    (job.folder / "p.toml").write_text(GOOD.replace("pbs", "lsf") + "job_extra_directives = ['-R rusage[mem=1GB]']")
    assert re.findall(r"rusage\S+", read_profile("p.toml").trial_script()) == ["rusage[mem=1GB]"]


def test_paths_reach_the_worker_as_they_are(job):
    python = job.folder / "my $python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"')
    python.chmod(0o755)
    (job.folder / "p.toml").write_text(GOOD + f"python = '{python}'")
    keys = job.folder / "a b; `c`"
    script = read_profile("p.toml").script("tls://127.0.0.1:1", "job0", keys)
    given = subprocess.run(["/bin/sh", "-c", script], capture_output=True, text=True, check=True).stdout.splitlines()
    assert given[given.index("--tls-key") + 1] == str(keys / "key.pem"), shlex.join(given)
