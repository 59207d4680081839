"""A site's jobqueue.yaml, against the job script that dask-jobqueue itself writes from it."""

import re
import shlex
import warnings
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import dask
import pytest
import yaml

from tailpipe.compute.cluster import connecting, queue_commands
from tailpipe.compute.cluster.batch_jobs import check_queue
from tailpipe.compute.cluster.profiles import SYSTEMS, read_profile
from tailpipe.errors import InputError, RunError
from tests.compute.cluster.harness import needs_jobqueue

needs_jobqueue()

ADDRESS = "tls://127.0.0.1:1"
LISTS = {
    "worker-extra-args": ["--lifetime", "55m"],
    "job-script-prologue": ["module load site", "umask 027"],
    "job-extra-directives": ["-site directive"],
    "job-directives-skip": ["long"],
}
DEPRECATED = dict(zip(["extra", "env-extra", "job-extra", "header-skip"], LISTS.values(), strict=True))
VALUES = {
    **{"name": "site-name", "cores": 6, "processes": 3, "memory": "9GB", "python": "apptainer exec $IMAGE python"},
    **{"interface": "lo", "death-timeout": 77, "local-directory": "$TMPDIR", "worker-command": "site.worker"},
    **{"shebang": "#!/bin/zsh", "queue": "long", "account": "a1", "project": "p1", "walltime": "02:03"},
    **{"resource-spec": "site=1", "job-cpu": 12, "job-mem": "11G", "ncpus": 12, "mem": 10**10, "lsf-units": "gb"},
    **{"use-stdin": False, "scheduler-options": {"port": 8790}},
}


@pytest.fixture
def site(job):
    """Provide a function that sets a site's keys, and reads a profile of the system and any further lines."""

    def read(system, keys, *lines):
        path = job.folder / "p.toml"
        path.write_text(f'system = "{system}"\ncores = 2\nmemory = "2GB"\nhost = "127.0.0.1"')
        read_profile(str(path))  # so that dask-jobqueue's defaults are loaded first
        keys = {"cores": 2, "memory": "2GB", "interface": "lo"} | keys
        stack.enter_context(dask.config.set({f"jobqueue.{system}.{name}": value for name, value in keys.items()}))
        path.write_text("\n".join([f'system = "{system}"', *lines]))
        return read_profile(str(path))

    with ExitStack() as stack:
        yield read


def last_value(script, flag):
    return re.findall(rf"{flag} (\S+)", script)[-1]


@pytest.mark.parametrize("lists", [LISTS, DEPRECATED])
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_script_is_dask_jobqueues_own_with_only_tailpipes_lines_added(job, site, monkeypatch, system, lists):
    monkeypatch.setenv("SCRATCH", str(job.folder))
    keys = VALUES | lists | {"log-directory": str(job.folder / "logs"), "shared-temp-directory": "$SCRATCH/shared"}
    profile = site(system, keys)
    known = yaml.safe_load((files("dask_jobqueue") / "jobqueue.yaml").read_text())["jobqueue"][system]
    assert known.keys() <= keys.keys() | LISTS.keys() | DEPRECATED.keys(), "dask-jobqueue has a new key"
    ours = profile.script(ADDRESS, "job0", Path("/keys"))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        theirs = profile.job_class(ADDRESS, "job0").job_script()
    added = [
        r"(?m)^exec ",
        r" --no-dashboard .* --tls-key /keys/key.pem",
        *{"pbs": [r'export PATH="\$PBS_O_PATH:\$PATH"\n'], "lsf": [r'#BSUB -R "rusage\[mem=10000MB\]"\n']}.get(
            system, []
        ),
    ]
    for pattern in added:
        ours, count = re.subn(pattern, "", ours)
        assert count == 1, pattern
    assert ours == theirs and "umask 027" in ours and " long" not in ours
    assert (profile.host, profile.port, profile.keys_parent) == ("127.0.0.1", 8790, job.folder / "shared")


@pytest.mark.parametrize("lists", [LISTS, DEPRECATED])
def test_the_profile_overrides_the_site_and_warns_of_lost_lines(site, queue, caplog, lists):
    own = ["cores = 4", "python = 'mine'", "job_extra_directives = []", "worker_extra_args = ['--mine']", "port = 0"]
    profile = site("pbs", VALUES | lists, *own)
    script = profile.trial_script()
    assert "exec mine -m" in script and "--mine" in script and "umask 027" in script
    assert "--lifetime" not in script and "-site directive" not in script
    assert (profile.options["processes"], profile.port) == (4, 0)  # the site's 3 do not divide 4 cores
    check_queue(profile)
    assert re.findall(r"(\w+) in \S+ replaces", caplog.text) == ["job_extra_directives", "worker_extra_args"]


@pytest.mark.parametrize(
    ("keys", "lines", "expected"),
    [
        ({"interface": "nonesuch0", "scheduler-options": {"interface": "lo"}}, [], ("127.0.0.1", 0)),
        ({"scheduler-options": {"host": "tcp://127.0.0.2:8791"}}, [], ("127.0.0.2", 8791)),
        ({"scheduler-options": {"host": "0.0.0.0:8791"}}, [], ("127.0.0.1", 8791)),
        ({"scheduler-options": {"host": "127.0.0.2"}}, ["interface = 'lo'"], ("127.0.0.1", 0)),
        ({"interface": "nonesuch0"}, ["host = '127.0.0.3'"], ("127.0.0.3", 0)),
    ],
)
def test_where_the_scheduler_listens(site, keys, lines, expected):
    profile = site("slurm", keys, *lines)
    assert (profile.host, profile.port) == expected


def test_the_sites_options_reach_the_scheduler_but_cannot_turn_off_tls(site, monkeypatch):
    unsafe = {"protocol": "tcp://", "dashboard_address": "127.0.0.2:0", "security": False}
    options = unsafe | {"allowed-failures": 7, "contact_address": "tcp://127.0.0.4:9"}
    flags = ["--protocol", "tcp", "--dashboard-address", "127.0.0.2:0"]
    profile = site("slurm", {"scheduler-options": options, "worker-extra-args": flags})
    monkeypatch.setattr(connecting, "start_jobs", lambda *_: None)
    with ExitStack() as stack:
        client = connecting._start_queued_workers(stack, profile, 1).client
        found = client.run_on_scheduler(
            lambda dask_scheduler: (dask_scheduler.allowed_failures, dask_scheduler.http_server.address)
        )
        assert found == (7, "127.0.0.1") and client.scheduler.address.startswith("tls://127.0.0.1:")
    script = profile.trial_script()
    assert (last_value(script, "--protocol"), last_value(script, "--dashboard-address")) == ("tls", "127.0.0.1:0")
    assert last_value(script, "dask_worker") == "tls://127.0.0.4:9"


def test_an_unknown_option_of_the_scheduler_is_named(site):
    profile = site("slurm", {"scheduler-options": {"nonesuch": 1}})
    with ExitStack() as stack, pytest.raises(RunError, match=r"nonesuch.*scheduler-options"):
        connecting._start_queued_workers(stack, profile, 1)


def test_a_worker_is_not_given_both_a_host_and_an_interface(site):
    profile = site("slurm", {"interface": None, "worker-extra-args": ["--interface lo"]}, "host = '127.0.0.1'")
    assert "--host" not in shlex.split(profile.trial_script().splitlines()[-1])


def test_lsf_gets_a_file_if_the_site_does_not_use_stdin(site, queue):
    (queue / "bsub").write_text(f'#!/bin/sh\ncp "$1" {queue}/given && echo "Job <5> is submitted."')
    assert queue_commands.submit(site("lsf", {"use-stdin": False}), "the script").number == "5"
    assert (queue / "given").read_text() == "the script"


@pytest.mark.parametrize(
    "keys",
    [
        {"cores": "many"},
        {"memory": "plenty"},
        {"job-script-prologue": "module load site"},
        {"scheduler-options": {"port": "any"}},
        {"interface": "nonesuch0"},
    ],
)
def test_a_bad_value_is_refused_with_the_name_of_its_file(site, keys):
    with pytest.raises(InputError, match=rf"{next(iter(keys))}.*jobqueue\.yaml"):
        site("slurm", keys)
