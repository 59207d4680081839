"""Run tailpipe as real processes, and compare the stores that they leave."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.method.status import UNFINISHED, WITH_PATH
from tests.samples import assert_finished, files

ROOT = Path(tailpipe.__file__).parents[1]
FAULTS = Path(__file__).with_name("faults.py")
TEMPLATES = ROOT / "cluster"
in_both_kinds_of_store = pytest.mark.parametrize("keep", ["full", pytest.param("summary", marks=pytest.mark.slow)])
TINY = ["--replicates", "16", "--null-draws", "16", "--levels", "0.05:0.3:20"]
PATIENCE = 240  # seconds; only a failing test waits this long
LOOPBACK_CLUSTER = {  # keywords that keep a LocalCluster on loopback
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


def until(condition, what="a condition", pause=0.2):
    """Wait until `condition()` is true, and return its value. Fail after PATIENCE seconds."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(pause)
    return found


def needs_jobqueue():
    """Skip the calling module without the hpc extra. Importing dask-jobqueue would take over pytest's Ctrl-C."""
    if not (find_spec("dask_jobqueue") and find_spec("cryptography")):
        pytest.skip("the hpc extra is not installed", allow_module_level=True)


def assert_computed(store):
    """Check that every cell of a store is finished and has a path, so that the store depends on its data."""
    assert_finished(store)
    assert tailpipe.open_results(store)["status"].isin(WITH_PATH).all()


def alive(process):
    """Return whether a psutil process still runs."""
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening(processes):
    """Return the (host, port) of every socket that these processes listen on."""
    sockets = [socket for process in processes for socket in process.net_connections("inet")]
    return [tuple(socket.laddr) for socket in sockets if socket.status == psutil.CONN_LISTEN]


class Process:
    """A command in its own process group, as a terminal or a queue starts it."""

    def __init__(self, command, folder, environment, log):
        self._log = log
        with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
            self._popen = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        self.pid = self._popen.pid

    @property
    def stderr(self):
        return self._log.read_text()

    @property
    def stdout(self):
        return self._log.with_suffix(".out").read_text()

    def running(self):
        return self._popen.poll() is None

    def until(self, condition, pause=0.2):
        """Wait until `condition()` is true, and fail at once if the process ends first."""

        def met():
            running, found = self.running(), condition()
            assert found or running, self.stderr
            return found

        return until(met, pause=pause)

    def family(self):
        """Return the process and all its descendants."""
        process = psutil.Process(self.pid)
        return [process, *process.children(recursive=True)]

    def wait(self):
        return self._popen.wait(PATIENCE)

    def end(self):
        """Kill the process and its group."""
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()

    def last_words(self):
        """Return the last line of standard error, after checking that no traceback or log of Dask's is there."""
        for noise in ("Traceback", "distributed.", "Warning", "Exception", "asyncio"):
            assert noise not in self.stderr, self.stderr
        return self.stderr.splitlines()[-1]


class Job:
    """One analysis of 36 pairs in five blocks, and the ways to run it."""

    def __init__(self, folder, panel, undisturbed, keep="full"):
        self.folder, self.store, self.gate = folder, folder / "results.zarr", folder / "gate"
        self.panel, self.undisturbed, self.keep = panel, undisturbed, keep
        self.processes = []
        self.gate.mkdir()

    def arguments(self, *flags):
        """Return the arguments of `tailpipe run` for this analysis, with more flags."""
        return [str(word) for word in (self.panel, "-o", self.store, *TINY, "--keep", self.keep, *flags)]

    def environment(self, fault=None, **more):
        """Return the environment for a process, in which tailpipe and its workers have a fault of faults.py."""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        found = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        if fault:
            found |= {"FAULT": fault, "GATE": str(self.gate), "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(FAULTS)])}
        return found | more

    def spawn(self, *command, fault=None, **more):
        """Start any command, which is killed when the test ends."""
        log = self.folder / f"process-{len(self.processes)}.err"
        self.processes.append(Process(command, self.folder, self.environment(fault, **more), log))
        return self.processes[-1]

    def start(self, *flags, fault=None, **more):
        """Start the analysis as a process of its own."""
        program = [FAULTS] if fault else ["-m", "tailpipe"]
        return self.spawn(sys.executable, *program, "run", *self.arguments(*flags), fault=fault, **more)

    def here(self, *flags):
        """Run the analysis in this process, which saves the start-up, and return the exit code."""
        return main(["run", *self.arguments(*flags)])

    def shipped(self, name, **changes):
        """Return a copy of a shipped script or profile, with its blanks filled in and the given keys set."""
        text = re.sub("PARTITION|QUEUE", "debug", (TEMPLATES / name).read_text()).replace("ACCOUNT", "test")
        for key, value in changes.items():
            text, found = re.subn(rf"(?m)^({key} ?= ?)\S+", rf"\g<1>{value}", text)
            text += "" if found else f"{key} = {value}\n"
        (self.folder / name).write_text(text)
        return self.folder / name

    def held(self):
        """Return the ids of the processes that have reached the place where a fault makes them wait."""
        return [int(path.name) for path in self.gate.iterdir() if path.name != "open"]

    def release(self):
        """Let the processes that a fault holds go on."""
        (self.gate / "open").touch()

    def finished_cells(self):
        """Count the store's cells that are neither pending nor failed."""
        with suppress(tailpipe.InputError):
            return int((~tailpipe.open_results(self.store)["status"].isin(UNFINISHED)).sum())
        return 0

    def check(self):
        """Check that the store is finished, and equals that of an undisturbed run byte for byte."""
        assert_computed(self.store)
        found = files(self.store)
        assert [name for name in found | self.undisturbed if found.get(name) != self.undisturbed.get(name)] == []

    def resume_and_check(self):
        """Run the analysis again, and check its store."""
        assert self.here() == 0
        self.check()
