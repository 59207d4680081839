"""Time functions and commands, make test data and print tables, for the speed benchmarks."""

import logging
import math
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from llvmlite import binding
from numba import config

import tailpipe


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least CPU seconds, over all threads, that `work` takes in several calls after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a title and a Markdown table."""
    header = list(header)
    print(f"\n{title}\n\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def describe_machine() -> None:
    """Print the CPU model, its number of cores, and the model that numba compiles for."""
    host = binding.get_host_cpu_name()
    print(f"{psutil.cpu_count()} cores of {host}; numba targets {config.CPU_NAME or host}.")


def returns(rows: int, members: int = 2) -> np.ndarray:
    """Return (row, member) heavy-tailed returns that share a common factor, the same at every call."""
    rng = np.random.default_rng(0)
    return 0.005 * (rng.standard_t(4, (rows, 1)) + rng.standard_t(4, (rows, members)))


def price_panel(rows: int, series: int) -> pd.DataFrame:
    """Return a table of daily prices made from `returns`."""
    dates = pd.bdate_range("1990-01-01", periods=rows, name="date")
    return pd.DataFrame(np.exp(returns(rows, series).cumsum(axis=0)), dates).add_prefix("S")


def use_one_core() -> None:
    """Keep this process to one core, so that a run uses one thread."""
    psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[-1:])


def run_seconds(rows: int, series: int, settings: dict) -> float:
    """Return the CPU seconds per pair of a whole run in this process, from a table of prices to a written store."""
    prices = price_panel(rows + 1, series)
    logging.getLogger("tailpipe").setLevel(logging.ERROR)  # a few of the simulated moves look like bad ticks
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        results = tailpipe.run(prices, Path(folder, "run.zarr"), shard="0/1", **settings)
        took = time.process_time() - began
        assert results["chi_common"].notnull().all()
    return took / math.comb(series, 2)


@dataclass(frozen=True)
class Usage:
    """A command's wall time, the peak memory of its own process and of its largest worker, and its own CPU time."""

    seconds: float
    client_mb: float
    worker_mb: float
    cpu_seconds: float = 0.0
    printed: str = ""

    @property
    def largest_mb(self) -> float:
        return max(self.client_mb, self.worker_mb)


def command(*words: object, kill_when: Callable[[], bool] | None = None, **options: object) -> Usage:
    """Run `tailpipe` with these arguments, and return its time and memory. Exit if it fails, unless it was killed."""
    began, peaks, cpu = time.perf_counter(), {}, 0.0
    line = [sys.executable, "-m", "tailpipe", *map(str, words)]
    with (
        tempfile.TemporaryFile("w+") as output,
        psutil.Popen(line, stdout=output, stderr=output, **options) as client,
    ):
        while client.poll() is None:
            with suppress(psutil.Error, OSError):
                family, cpu = [client, *client.children(recursive=True)], sum(client.cpu_times()[:2])
                for process in family:
                    peaks[process.pid] = max(peaks.get(process.pid, 0), peak_mb(process))
                for process in family if kill_when and kill_when() else ():
                    process.kill()
            with suppress(psutil.TimeoutExpired):
                client.wait(0.1)
        output.seek(0)
        printed = output.read(100_000)
    if client.returncode and not kill_when:
        raise SystemExit(f"{' '.join(line)} ended with {client.returncode}:\n{printed}")
    return Usage(time.perf_counter() - began, peaks.pop(client.pid), max(peaks.values(), default=0), cpu, printed)


def peak_mb(process: psutil.Process) -> float:
    """Return the most memory that a process has had, where the system records that, and else what it has now."""
    status = Path(f"/proc/{process.pid}/status")
    recorded = status.exists() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    return int(recorded[1]) * 1024 / 1e6 if recorded else process.memory_info().rss / 1e6
