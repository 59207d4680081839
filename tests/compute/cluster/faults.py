"""Make tailpipe misbehave as the variable FAULT says. Dask workers preload this file; as a script it is the command."""

import os
import signal
import time
from pathlib import Path

from tailpipe.compute import tasks
from tailpipe.estimates.computing import compute_cells

CELL = ("x4", "x7")  # in the third of five blocks


def wait_at_gate():
    """Tell the test that this process has come here, and wait until the test releases it."""
    gate, deadline = Path(os.environ["GATE"]), time.monotonic() + 300
    (gate / str(os.getpid())).touch()
    while not (gate / "open").exists() and time.monotonic() < deadline:
        time.sleep(0.005)


def faulty(cells, out, *rest):
    """Compute some cells, after dying or waiting first if FAULT says so for the path of one of them."""
    for names in (tuple(series.name for series in cell) for cell in cells if "mean_pvalue" in out):
        if os.environ["FAULT"] == "kill all" or (names == CELL and os.environ["FAULT"] == "kill"):
            os.kill(os.getpid(), signal.SIGKILL)
        if names == CELL and os.environ["FAULT"] == "hold":
            wait_at_gate()
    return compute_cells(cells, out, *rest)


tasks.compute_cells = faulty
if os.environ["FAULT"] == "other release":
    tasks.__version__ = "0.0.1"

if __name__ == "__main__":
    from tailpipe.cli import console
    from tailpipe.runs import api as run

    if os.environ["FAULT"] == "start together":  # after the imports, which would spread the shards out
        execute_plan = run.execute_plan
        run.execute_plan = lambda *arguments: wait_at_gate() or execute_plan(*arguments)
    console()
