"""Submit blocks of cells to a Dask scheduler a few at a time, and notice when it can no longer finish them."""

import logging
import math
import pkgutil
import threading
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np
from distributed import Future, KilledWorker

from tailpipe._version import __version__
from tailpipe.compute.cluster.connecting import Connection, scheduler_timeout
from tailpipe.compute.cluster.dask_internals import count_ready_threads
from tailpipe.compute.graph import BlockGraph
from tailpipe.compute.tasks import BlockResult
from tailpipe.errors import RunError, TailpipeError
from tailpipe.messages import SAME_AGAIN, worded
from tailpipe.store.store import Cells

log = logging.getLogger("tailpipe")

# Both values are judgements. benchmarks/pipeline.py measures the overhead of Dask.
_BLOCKS_PER_THREAD = 3  # submitted at a time, which bounds the graph and the memory of client and workers
_CRASHES_IN_A_ROW = 20  # with more than this, beyond the blocks submitted at one time, no single cell is to blame
_HOW_TO_RESUME = "Finished cells are kept; " + SAME_AGAIN + " to go on"
_WORKERS_KEEP_DYING = "workers keep dying; see their logs and memory limit. " + _HOW_TO_RESUME


def dispatch(
    connection: Connection,
    blocks: Iterator[Cells],
    count: int,
    graph: BlockGraph,
    on_crash: BlockGraph | None,
    wait_seconds: float,
) -> Iterator[BlockResult]:
    """Run `graph` on each of `count` blocks, and yield their results as they finish.

    A cell that keeps killing its worker is given to `on_crash` instead, or ends the run if that is None. The run
    also ends when no worker has been ready for `wait_seconds`.
    """
    submitter = _Submitter(connection, wait_seconds)
    submitter.check_workers()
    suspects: list[Cells] = []
    yield from submitter.run(blocks, count, graph, suspects)
    # Dask blames every task that a dying worker held. So suspects run last and alone, halved until one cell is left.
    while suspects:
        crashed: list[Cells] = []
        yield from submitter.run(iter([suspects.pop()]), 1, graph, crashed)
        if crashed and len(crashed[0]) > 1:
            suspects += np.array_split(crashed[0], 2)
        elif crashed:
            if on_crash is None:
                raise RunError(_WORKERS_KEEP_DYING)
            yield from submitter.run(iter(crashed), 1, on_crash, None)


class _Submitter:
    """Keeps every worker thread supplied with a few blocks, and counts the workers that die on them."""

    def __init__(self, connection: Connection, wait_seconds: float) -> None:
        self._client, self._watch = connection.client, _ClusterWatch(connection, wait_seconds)
        self._crashes = self._most_submitted = 0

    def check_workers(self) -> None:
        """Wait for a first worker, and raise RunError if any worker has another version of tailpipe, or none.

        This comes before any block, since a task kills a worker that cannot import it.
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
        except Exception:  # a worker or the scheduler is out of reach, which `run` deals with
            return
        for worker, version in versions.items():
            if version != __version__ and isinstance(version, str | ImportError | AttributeError):
                has = f"tailpipe {version}" if isinstance(version, str) else f"no tailpipe ({version})"
                raise RunError(f"the worker {worker} has {has}; install {__version__} for every worker")

    def run(
        self, blocks: Iterator[Cells], count: int, graph: BlockGraph, crashed: list[Cells] | None
    ) -> Iterator[BlockResult]:
        """Run `graph` on `count` blocks, and yield their results.

        A block whose workers died is added to `crashed`, or ends the run if that is None.
        """
        submitted: dict[Future, Cells] = {}
        any_done = threading.Event()
        try:
            while count or submitted:
                threads = max(self._watch.threads(), 1)
                self._most_submitted = max(self._most_submitted, _BLOCKS_PER_THREAD * threads)
                for cells in islice(blocks, max(_BLOCKS_PER_THREAD * threads - len(submitted), 0)):
                    # The last blocks are cut finer, so that no thread idles at the end.
                    block = graph(cells, math.ceil(threads / count))
                    # With no FIFO timeout, a block is written before later ones are tested.
                    future = self._client.compute(block, fifo_timeout="0ms")
                    future.add_done_callback(lambda _: any_done.set())
                    submitted[future] = cells
                    count -= 1
                any_done.wait(1)
                any_done.clear()
                for future in [future for future in submitted if future.done()]:
                    try:
                        yield future.result(timeout=scheduler_timeout())
                        if crashed is not None:  # marking a cell as failed is no sign of health
                            self._crashes = 0
                    except KilledWorker:
                        self._crashes += 1
                        if crashed is None or self._crashes > self._most_submitted + _CRASHES_IN_A_ROW:
                            raise RunError(_WORKERS_KEEP_DYING) from None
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
            raise RunError(
                f"a task failed ({type(error).__name__}: {cause}); check that the scheduler "
                "and its workers have the same tailpipe and Python as this command. " + _HOW_TO_RESUME
            ) from error
        finally:
            for future in submitted:
                future.release()


class _ClusterWatch:
    """Raises RunError when the scheduler dies, or when no worker is ready for too long."""

    def __init__(self, connection: Connection, wait_seconds: float) -> None:
        self._connection, self._wait_seconds = connection, wait_seconds
        self._threads, self._asked_at = 0, -math.inf
        self._idle_since: float | None = None
        self._wait_announced = False

    def threads(self) -> int:
        """Return the number of ready threads, and replace lost workers. Calls in quick succession share one answer."""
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
            raise RunError(
                f"no worker was ready in {self._wait_seconds:g} s; check the queue, the workers' logs "
                + worded("and their memory limit, or raise {wait}. {}", _HOW_TO_RESUME)
            )
        elif now - self._idle_since > 5 and not self._wait_announced:
            log.info("Waiting up to %g s for a worker.", self._wait_seconds)
            self._wait_announced = True
        return self._threads

    def ask_scheduler(self) -> int:
        """Ask the scheduler now for its number of ready threads, and raise RunError if it does not answer."""
        try:
            return count_ready_threads(self._connection.client, scheduler_timeout())
        except Exception as error:  # Dask raises many kinds, by how far it got in noticing
            raise RunError("the scheduler stopped answering; restart it. " + _HOW_TO_RESUME) from error
