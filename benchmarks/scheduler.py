"""How many cores one scheduler can feed. A real scheduler drives hundreds of workers whose tasks only wait.

As under --cluster, the scheduler runs in the calling process, with TLS, and blocks go through `Runner.map`. All the
workers share one other process, so it needs two free cores. No results are moved between workers or written.
"""

import argparse
import asyncio
import gc
import multiprocessing
import resource
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

import dask
import numpy as np
from distributed import Client, Security, Worker
from measuring import describe_machine, table

from tailpipe.compute.cluster import connecting
from tailpipe.compute.cluster.tls import temporary_keys
from tailpipe.compute.runner import Runner
from tailpipe.compute.work import Batch, Work
from tailpipe.settings.run import WhereSettings

# The cells of a block, and its seconds of work.
SHAPES = {"drawn-short": (64, 3), "drawn-long": (2048, 60), "analytic": (2048, 2), "summary": (16384, 6)}
WARM_UP_SECONDS = 6
waits: list[tuple[float, float]] = []  # in the workers' process: the start and end of each map task


def wait(cell_seconds: float, cells: Batch) -> None:
    waits.append((now := time.time(), now + cell_seconds * len(cells)))
    time.sleep(cell_seconds * len(cells))


def reduce(cells: Batch, *parts: None) -> int:
    return len(cells)


def take_waits() -> list[tuple[float, float]]:
    taken, waits[:] = waits[:], []
    return taken


@dataclass(frozen=True)
class MidRunWork(Work):
    """Work whose last blocks are not split further, so that a short job has the tasks of the middle of a long one."""

    def parts(self, batch: Batch, threads: int) -> list[Batch]:
        return super().parts(batch, 1)


def serve(address: str, keys: Security, workers: int, threads: int) -> None:
    """Run all the workers in this process, until it is killed."""

    async def run() -> None:
        options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        started = [await Worker(address, nthreads=threads, security=keys, **options) for _ in range(workers)]
        gc.freeze()
        await started[0].finished()

    gc.set_threshold(100_000)
    with ExitStack() as stack, dask.config.set(connecting._CONFIG):
        connecting._silence_dask(stack)
        asyncio.run(run())


def on_workers(client: Client, function):
    """Call a function in the workers' process."""
    return client.submit(function, pure=False, priority=1).result()


def cpu_seconds(client: Client) -> np.ndarray:
    """Return the CPU seconds so far of the client's two threads, of the scheduler's, and of the workers' process."""

    async def of_client_loop() -> float:
        return time.thread_time()

    of_client = time.thread_time() + client.sync(of_client_loop)
    return np.array([of_client, time.process_time() - of_client, on_workers(client, time.process_time)])


def results(client: Client, work: Work, cells: int, blocks: int):
    batches = (np.column_stack([np.arange(cells) + at, np.zeros(cells, int)]) for at in count(0, cells))
    return Runner(WhereSettings(), client).map(work, islice(batches, blocks), blocks, blocks * cells, heavy=True)


def saturated(client: Client, cells: int, seconds: float, tasks: int) -> list[str]:
    """Run a job of about this many tasks that take no time, and return its rates and its CPU time per task."""
    work = MidRunWork(reduce, map_step=partial(wait, 0.0), item_seconds=seconds / cells)
    parts = len(work.parts(np.arange(cells), 1))
    per_block = parts + (parts > 1)  # a single map task is joined with its reduction
    blocks, used, began = tasks // per_block, cpu_seconds(client), time.perf_counter()
    assert sum(result for _, result in results(client, work, cells, blocks)) == blocks * cells
    rate, used = blocks / (time.perf_counter() - began), cpu_seconds(client) - used
    milliseconds = (f"{1000 * each / (blocks * per_block):.2f}" for each in used)
    return [str(per_block), f"{rate * per_block:,.0f}", f"{rate:,.0f}", *milliseconds, f"{rate * seconds:,.0f}"]


def busy_threads(client: Client, cells: int, seconds: float, watched: float) -> float:
    """Return the mean number of threads in a task during `watched` seconds of a long job with real task lengths."""
    work = Work(reduce, map_step=partial(wait, seconds / cells), item_seconds=seconds / cells)
    on_workers(client, take_waits)
    first = time.time() + WARM_UP_SECONDS
    with closing(results(client, work, cells, 10**6)) as finished:
        next(result for result in finished if time.time() > first + watched)
    while any(client.processing().values()):
        time.sleep(0.5)
    starts, ends = np.clip(on_workers(client, take_waits), first, first + watched).T
    return float((ends - starts).sum() / watched)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=25)
    parser.add_argument("--threads", type=int, default=16, help="of each worker")
    parser.add_argument("--tasks", type=int, default=2000, help="of the job that saturates the scheduler")
    parser.add_argument("--seconds", type=float, default=8, help="for which the busy threads are counted; 0 skips that")
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    args = parser.parse_args()
    describe_machine()
    gc.set_threshold(100_000)  # as in the command
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    with ExitStack() as stack:
        connecting._silence_dask(stack)
        keys, threads = temporary_keys(), args.workers * args.threads
        address = connecting._start_scheduler(stack, "127.0.0.1", 0, keys).scheduler_address
        client = connecting._open_client(stack, address, keys)
        workers = multiprocessing.get_context("spawn").Process(
            target=serve, args=(address, keys, args.workers, args.threads)
        )
        workers.start()
        stack.callback(workers.kill)
        client.wait_for_workers(args.workers, timeout=300)

        def row(name: str) -> list[str]:
            rates = saturated(client, *SHAPES[name], args.tasks)
            busy = f"{busy_threads(client, *SHAPES[name], args.seconds) / threads:.0%}" if args.seconds else ""
            return ["{}: {:,} cells, {} s".format(name, *SHAPES[name]), *rates, busy]

        title = f"{threads} threads in {args.workers} workers. The ms are CPU time per task."
        header = [
            "Block",
            "Tasks",
            "Tasks/s",
            "Blocks/s",
            "Client ms",
            "Scheduler ms",
            "Workers ms",
            "Cores fed",
            "Busy",
        ]
        table(title, header, map(row, args.only))


if __name__ == "__main__":
    # Tasks must come from an importable module, as tailpipe's do, or their code would be sent with each of them.
    import scheduler

    scheduler.main()
