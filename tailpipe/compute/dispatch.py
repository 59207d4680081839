"""Feeding blocks to a Dask scheduler in waves, and noticing when it can no longer finish them."""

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
from tailpipe.compute.cluster.connecting import Connection, scheduler_seconds
from tailpipe.compute.graph import BlockGraph
from tailpipe.compute.tasks import BlockResult
from tailpipe.errors import RunError, TailpipeError
from tailpipe.store.store import Cells

log = logging.getLogger("tailpipe")

_BLOCKS_PER_THREAD = 3  # in flight; this bounds the graph and the memory of client and workers
_CRASHES_IN_A_ROW = 20  # beyond one wave; then the fault is not that of a few cells
_GO_ON = "Finished cells are kept; type the same command to go on"


def dispatch(
    connection: Connection,
    blocks: Iterator[Cells],
    count: int,
    graph: BlockGraph,
    on_crash: BlockGraph | None,
    patience: float,
) -> Iterator[BlockResult]:
    """Run `count` blocks. A cell that keeps killing its worker is handed to `on_crash`."""
    waves = _Waves(connection, patience)
    waves.meet_workers()
    suspects: list[Cells] = []
    yield from waves.run(blocks, count, graph, suspects)
    # Dask blames every task that a dying worker held. So suspects run last and alone, halved until one cell is left.
    while suspects:
        crashed: list[Cells] = []
        yield from waves.run(iter([suspects.pop()]), 1, graph, crashed)
        if crashed and len(crashed[0]) > 1:
            suspects += np.array_split(crashed[0], 2)
        elif crashed:
            if on_crash is None:
                raise _dying()
            yield from waves.run(iter(crashed), 1, on_crash, None)


def _dying() -> RunError:
    return RunError(f"workers keep dying; see their logs and memory limit. {_GO_ON}")


class _Waves:
    def __init__(self, connection: Connection, patience: float) -> None:
        self._client, self._watch = connection.client, _Watch(connection, patience)
        self._crashes = self._widest = 0

    def meet_workers(self) -> None:
        """Wait for one, and check those that are there: a task kills a worker that cannot import it."""
        self._watch.ask_scheduler()
        first = self._client.submit(int, pure=False)  # an adaptive cluster starts workers only for tasks
        while not first.done():
            self._watch.threads()
            time.sleep(0.05)
        try:
            found = self._client.run(
                pkgutil.resolve_name, "tailpipe:__version__", on_error="return", callback_timeout=scheduler_seconds()
            )
        except Exception:  # a worker or the scheduler is out of reach, which the waves deal with
            return
        for worker, version in found.items():
            if version != __version__ and isinstance(version, str | ImportError | AttributeError):
                has = f"tailpipe {version}" if isinstance(version, str) else f"no tailpipe ({version})"
                raise RunError(f"the worker {worker} has {has}; install {__version__} for every worker")

    def run(
        self, blocks: Iterator[Cells], count: int, graph: BlockGraph, crashed: list[Cells] | None
    ) -> Iterator[BlockResult]:
        """Blocks whose workers died are added to `crashed`. Without that list they end the run."""
        flying: dict[Future, Cells] = {}
        landed = threading.Event()
        try:
            while count or flying:
                threads = max(self._watch.threads(), 1)
                self._widest = max(self._widest, _BLOCKS_PER_THREAD * threads)
                for cells in islice(blocks, max(_BLOCKS_PER_THREAD * threads - len(flying), 0)):
                    # The last blocks are cut finer, so that no thread idles at the end.
                    last = graph(cells, math.ceil(threads / count))
                    future = self._client.compute(last, fifo_timeout="0ms")  # write a block before testing later ones
                    future.add_done_callback(lambda _: landed.set())
                    flying[future] = cells
                    count -= 1
                landed.wait(1)
                landed.clear()
                for future in [future for future in flying if future.done()]:
                    try:
                        yield future.result(timeout=scheduler_seconds())
                        if crashed is not None:  # marking a cell as failed is no sign of health
                            self._crashes = 0
                    except KilledWorker:
                        self._crashes += 1
                        if crashed is None or self._crashes > self._widest + _CRASHES_IN_A_ROW:
                            raise _dying() from None
                        if not crashed and count + len(flying) > 1:
                            log.warning("workers died on some cells, which will be tried again alone.")
                        crashed.append(flying[future])
                    except TimeoutError:
                        if future.status == "error":
                            raise
                        continue  # its worker was lost with the receipt, so Dask runs the block again
                    del flying[future]
                    future.release()
        except TailpipeError:
            raise
        except Exception as error:
            self._watch.ask_scheduler()
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            raise RunError(
                f"a task failed ({type(error).__name__}: {cause}); check that the scheduler "
                f"and its workers have the same tailpipe and Python as this command. {_GO_ON}"
            ) from error
        finally:
            for future in flying:
                future.release()


class _Watch:
    """Turns a dead scheduler, or a long wait for any worker, into a message."""

    def __init__(self, connection: Connection, patience: float) -> None:
        self._connection, self._patience = connection, patience
        self._threads, self._asked = 0, -math.inf
        self._idle_since: float | None = None
        self._told = False

    def threads(self) -> int:
        now = time.monotonic()
        if now - self._asked < (1 if self._threads else 0.2):
            return self._threads
        self._threads, self._asked = self.ask_scheduler(), now
        self._connection.tend()
        if self._threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since, self._told = now, False
        elif now - self._idle_since > self._patience:
            raise RunError(
                f"no worker was ready in {self._patience:g} s; check the queue, the workers' logs "
                f"and their memory limit, or raise --wait. {_GO_ON}"
            )
        elif now - self._idle_since > 5 and not self._told:
            log.info("Waiting up to %g s for a worker.", self._patience)
            self._told = True
        return self._threads

    def ask_scheduler(self) -> int:
        """The threads that take work. Those of a worker that is paused for lack of memory do not."""
        client = self._connection.client
        try:
            return sum(client.sync(client.scheduler.ncores_running, callback_timeout=scheduler_seconds()).values())
        except Exception as error:  # Dask raises many kinds, by how far it got in noticing
            raise RunError(f"the scheduler stopped answering; restart it. {_GO_ON}") from error
