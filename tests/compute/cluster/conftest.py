import io
import json
import os
import signal
import sys
from contextlib import redirect_stdout, suppress
from functools import cache

import dask
import pytest

from tailpipe.cli import main
from tests.compute.cluster import stand_in_queue
from tests.compute.cluster.harness import TINY, Job, assert_computed
from tests.samples import files, prices

QUEUE_VARIABLES = ("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "PBS_", "SGE_")

if sys.platform != "linux":
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def panel(tmp_path_factory):
    """Write a CSV file of nine series, and return its path."""
    path = tmp_path_factory.mktemp("panel") / "panel.csv"
    assert main(["simulate", "logistic", "-n", "500", "--copies", "5", "-o", str(path)]) == 0
    path.write_text("".join(line.rpartition(",")[0] + "\n" for line in path.read_text().splitlines()))
    return path


@pytest.fixture
def keep():
    """What the store keeps. The tests marked `in_both_kinds_of_store` replace this."""
    return "full"


@cache
def _undisturbed(panel, keep):
    store = panel.with_name(f"undisturbed-{keep}.zarr")
    assert main(["run", str(panel), "-o", str(store), *TINY, "--keep", keep]) == 0
    assert_computed(store)
    return files(store)


@pytest.fixture
def undisturbed(panel, keep):
    """Return the files of the store that a run writes when nothing disturbs it."""
    return _undisturbed(panel, keep)


@pytest.fixture(scope="session")
def walk_forward(panel):
    """Return the words of a `backtest --forward` of four fits, and the scores that it gives in this process."""
    prices("ABC").to_csv(source := panel.with_name("prices.csv"))
    words = ["backtest", str(source), "--forward", "--warm-up", "460", "--refit", "10", "--json"]
    with redirect_stdout(io.StringIO()) as printed:
        assert main([*words, "-o", str(panel.with_name("forward"))]) == 0
    return words, json.loads(printed.getvalue())


@pytest.fixture
def job(tmp_path, panel, undisturbed, keep, monkeypatch, capsys):
    """Provide the analysis in a folder of its own, and kill its processes afterwards."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", *QUEUE_VARIABLES))]:
        monkeypatch.delenv(name)
    job = Job(tmp_path, panel, undisturbed, keep)
    capsys.readouterr()
    with dask.config.set(temporary_directory=str(tmp_path)):
        yield job
    for process in job.processes:
        process.end()


@pytest.fixture
def queue(job, monkeypatch):
    """Put a stand-in for PBS first on the PATH, and provide the folder that holds its commands and its jobs."""
    folder = job.folder / "queue"
    stand_in_queue.install(folder)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    yield folder
    for path in folder.glob("*.job"):
        with suppress(OSError, ValueError):
            os.killpg(os.getpgid(int(path.read_text())), signal.SIGKILL)
