"""What the speed benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import psutil
from llvmlite import binding
from numba import config


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU seconds, over all threads, of several calls after a first that warms up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n{title}\n\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def describe_machine() -> None:
    host = binding.get_host_cpu_name()
    print(f"{psutil.cpu_count()} cores of {host}; numba targets {config.CPU_NAME or host}.")


def returns(rows: int, members: int = 2) -> np.ndarray:
    rng = np.random.default_rng(0)
    return 0.005 * (rng.standard_t(4, (rows, 1)) + rng.standard_t(4, (rows, members)))


def price_panel(rows: int, series: int) -> pd.DataFrame:
    dates = pd.bdate_range("1990-01-01", periods=rows, name="date")
    return pd.DataFrame(np.exp(returns(rows, series).cumsum(axis=0)), dates).add_prefix("S")


@dataclass(frozen=True)
class Usage:
    seconds: float
    client_mb: float
    worker_mb: float


def command(*words: object, **options: object) -> Usage:
    """Run `tailpipe` to its end, watching the peak resident memory of it and of its children."""
    began, peaks = time.perf_counter(), {}
    line = [sys.executable, "-m", "tailpipe", *map(str, words)]
    with psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options) as client:
        while client.poll() is None:
            with suppress(psutil.Error):
                for process in client, *client.children():
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss / 1e6)
            with suppress(psutil.TimeoutExpired):
                client.wait(0.25)
    if client.returncode:
        raise SystemExit(f"{' '.join(line)} ended with {client.returncode}")
    return Usage(time.perf_counter() - began, peaks.pop(client.pid), max(peaks.values(), default=0))
