"""Submit blocks of cells to a Dask scheduler a few at a time, and detect when the cluster cannot finish them."""

import logging
import math
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

import numpy as np
from dask.utils import funcname
from distributed import Future, KilledWorker

from tailpipe._version import __version__
from tailpipe.compute.cluster.connecting import Connection, scheduler_timeout
from tailpipe.compute.cluster.dask_internals import count_ready_threads
from tailpipe.compute.work import Batch, Work
from tailpipe.errors import ResumableError, RunError, TailpipeError
from tailpipe.messages import worded

log = logging.getLogger("tailpipe")

# These values are chosen by judgement. benchmarks/scheduler.py measures the overhead of Dask.
_BLOCKS_PER_THREAD = 3  # submitted at a time, which bounds the graph and the memory of client and workers
_BLOCKS_PER_GRAPH = 32  # each graph has a fixed cost, but no task starts until all its graph has arrived
_PAUSE_SECONDS = 1e-4  # per block in flight, so that a large cluster's blocks are collected and replaced in groups
_CRASHES_IN_A_ROW = 20  # this many more crashes in a row than blocks in flight cannot be due to a single cell
_WORKERS_KEEP_DYING = "workers keep dying; see their logs and memory limit"


def dispatch(
    connection: Connection,
    blocks: Iterator[Batch],
    count: int,
    work: Work,
    on_crash: Work | None,
    wait_seconds: float,
) -> Iterator[tuple[Batch, Any]]:
    """Do the work on each of `count` blocks of cells, and yield each with its result as it finishes.

    A cell that keeps killing its worker is given to `on_crash` instead, or ends the run if that is None. The run
    also ends when no worker has been ready for `wait_seconds`.
    """
    submitter = _Submitter(connection, wait_seconds)
    submitter.check_workers()
    suspects: list[Batch] = []
    yield from submitter.run(blocks, count, work, suspects)
    # Dask blames every task of a dead worker. So rerun each suspect block alone, and bisect it to find the cell.
    while suspects:
        crashed: list[Batch] = []
        yield from submitter.run(iter([suspects.pop()]), 1, work, crashed)
        if crashed and len(crashed[0]) > 1:
            suspects += np.array_split(crashed[0], 2)
        elif crashed:
            if on_crash is None:
                raise ResumableError.of(_WORKERS_KEEP_DYING)
            yield from submitter.run(iter(crashed), 1, on_crash, None)


def _add_tasks(graph: dict[str, tuple[Any, ...]], work: Work, batch: Batch, threads: int) -> str:
    """Add one batch's tasks to a Dask graph, and return the key of the last."""

    def add(named_after: Callable[..., Any], call: Callable[..., Any], *needs: str) -> str:
        graph[key := f"{funcname(named_after)}-{uuid4().hex}"] = (call, *needs)
        return key

    # The data are bound to the functions, since Dask would take an argument apart.
    if work.map_step is None:
        return add(work.function, partial(work.function, work.load(batch)))
    if len(parts := work.parts(batch, threads)) == 1:  # one task in place of two halves the scheduler's work
        return add(work.function, partial(_map_and_reduce, work.map_step, work.function, batch))
    mapped = [add(work.map_step, partial(work.map_step, part)) for part in parts]
    return add(work.function, partial(work.function, batch), *mapped)


def _map_and_reduce(map_step: Callable[[Batch], Any], function: Callable[..., Any], batch: Batch) -> Any:
    return function(batch, map_step(batch))


class _Submitter:
    """Keeps a few blocks of cells queued for every worker thread, and counts the blocks whose workers die."""

    def __init__(self, connection: Connection, wait_seconds: float) -> None:
        self._client, self._watch = connection.client, _ClusterWatch(connection, wait_seconds)
        self._crashes = self._most_submitted = 0

    def check_workers(self) -> None:
        """Wait for the first worker, and raise RunError if any worker lacks tailpipe or has a different version.

        Call this before submitting blocks, since a worker that cannot import a task dies.
        """
        self._watch.ask_scheduler()
        first = self._client.submit(int, pure=False)  # an adaptive cluster starts workers only for tasks
        while not first.done():
            self._watch.threads()
            time.sleep(0.05)
        try:
            versions = self._client.run(
                pkgutil.resolve_name, "tailpipe:__version__", on_error="return", callback_timeout=scheduler_timeout()
            )
        except Exception:  # a worker or the scheduler is unreachable, which `run` handles
            return
        for worker, version in versions.items():
            if version != __version__ and isinstance(version, str | ImportError | AttributeError):
                has = f"tailpipe {version}" if isinstance(version, str) else f"no tailpipe ({version})"
                raise RunError(f"the worker {worker} has {has}; install {__version__} for every worker")

    def run(
        self, blocks: Iterator[Batch], count: int, work: Work, crashed: list[Batch] | None
    ) -> Iterator[tuple[Batch, Any]]:
        """Do the work on `count` blocks of cells, and yield each with its result.

        A block whose workers died is appended to `crashed`. If `crashed` is None, RunError is raised instead.
        """
        submitted: dict[Future, Batch] = {}
        any_done = threading.Event()
        try:
            while count or submitted:
                threads = max(self._watch.threads(), 1)
                self._most_submitted = max(self._most_submitted, _BLOCKS_PER_THREAD * threads)
                to_submit = islice(blocks, max(_BLOCKS_PER_THREAD * threads - len(submitted), 0))
                # Dask takes one graph's blocks in any order, so a graph holds no more than can start together.
                while group := list(islice(to_submit, min(_BLOCKS_PER_GRAPH, threads))):
                    for future, cells in zip(self._submit(group, count, work, threads), group, strict=True):
                        future.add_done_callback(lambda _: any_done.set())
                        submitted[future] = cells
                    count -= len(group)
                any_done.wait(1)
                time.sleep(min(_PAUSE_SECONDS * len(submitted), 0.2))
                any_done.clear()
                fetched = self._fetch(done := [future for future in submitted if future.done()])
                for future in done:
                    try:
                        result = fetched.pop(future) if future in fetched else future.result(scheduler_timeout())
                        yield submitted[future], result
                        if crashed is not None:  # marking a cell as failed does not show that workers are healthy
                            self._crashes = 0
                    except KilledWorker:
                        self._crashes += 1
                        if crashed is None or self._crashes > self._most_submitted + _CRASHES_IN_A_ROW:
                            raise ResumableError.of(_WORKERS_KEEP_DYING) from None
                        if not crashed and count + len(submitted) > 1:
                            log.warning("workers died on some cells, which will be tried again alone.")
                        crashed.append(submitted[future])
                    except TimeoutError:
                        if future.status == "error":
                            raise
                        continue  # its worker was lost with the result, so Dask runs the block again
                    del submitted[future]
                    future.release()
        except TailpipeError:
            raise
        except Exception as error:
            self._watch.ask_scheduler()
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise ResumableError.of(
                f"a task failed ({type(error).__name__}: {cause}); check that the scheduler "
                "and its workers have the same tailpipe and Python as this command"
            ) from error
        finally:
            for future in submitted:
                future.release()

    def _submit(self, blocks: list[Batch], left: int, work: Work, threads: int) -> list[Future]:
        """Submit these blocks, the first of `left` that remain, as one graph."""
        graph: dict[str, tuple[Any, ...]] = {}
        # The last blocks are split into more tasks, so that no thread idles at the end.
        keys = [_add_tasks(graph, work, cells, math.ceil(threads / (left - at))) for at, cells in enumerate(blocks)]
        # With no FIFO timeout, Dask finishes and writes a block before it starts later ones.
        return list(self._client.get(graph, keys, sync=False, fifo_timeout="0ms"))

    def _fetch(self, done: list[Future]) -> dict[Future, Any]:
        """Return the results of the futures that succeeded, fetched in one request, or none if that request fails."""
        finished = [future for future in done if future.status == "finished"]
        if len(finished) > 1:
            with suppress(Exception):  # the caller then asks for each result, and handles its error
                gather = partial(self._client.gather, finished, asynchronous=True)
                return dict(zip(finished, self._client.sync(gather, callback_timeout=scheduler_timeout()), strict=True))
        return {}


class _ClusterWatch:
    """Raises RunError when the scheduler dies, or when no worker is ready for too long."""

    def __init__(self, connection: Connection, wait_seconds: float) -> None:
        self._connection, self._wait_seconds = connection, wait_seconds
        self._threads, self._asked_at = 0, -math.inf
        self._idle_since: float | None = None
        self._wait_announced = False

    def threads(self) -> int:
        """Return the number of ready threads, and replace lost workers. The number is cached for up to a second."""
        now = time.monotonic()
        if now - self._asked_at < (1 if self._threads else 0.2):
            return self._threads
        self._threads, self._asked_at = self.ask_scheduler(), now
        self._connection.replace_lost_workers()
        if self._threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since, self._wait_announced = now, False
        elif now - self._idle_since > self._wait_seconds:
            raise ResumableError.of(
                f"no worker was ready in {self._wait_seconds:g} s; check the queue, the workers' logs "
                + worded("and their memory limit, or raise {wait}")
            )
        elif now - self._idle_since > 5 and not self._wait_announced:
            log.info("Waiting up to %g s for a worker.", self._wait_seconds)
            self._wait_announced = True
        return self._threads

    def ask_scheduler(self) -> int:
        """Ask the scheduler now for its number of ready threads, and raise RunError if it does not answer."""
        try:
            return count_ready_threads(self._connection.client, scheduler_timeout())
        except Exception as error:  # Dask's exception type depends on when it noticed the failure
            raise ResumableError.of("the scheduler stopped answering; restart it") from error
