"""Feeding blocks to a Dask scheduler in waves, and noticing when it can no longer finish them."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from distributed import Future, KilledWorker

from tailpipe.errors import RunError, TailpipeError
from tailpipe.pipeline.clusters import SCHEDULER_SECONDS, Connection
from tailpipe.pipeline.graph import BlockGraph
from tailpipe.pipeline.store import Cells
from tailpipe.pipeline.tasks import Receipt

log = logging.getLogger("tailpipe")

_BLOCKS_PER_THREAD = 3  # in flight; this bounds the graph and the memory of client and workers
_GO_ON = "Finished cells are kept; type the same command to go on"


@dataclass
class _Flight:
    cells: Cells
    # Cells of the same block that wait their turn, since a block has one writer at a time.
    then: list[Cells] = field(default_factory=list)
    crashed: bool = False


def dispatch(
    connection: Connection,
    blocks: Iterator[Cells],
    count: int,
    graph: BlockGraph,
    on_crash: BlockGraph | None,
    patience: float,
) -> Iterator[Receipt]:
    """Run `count` blocks. A cell that keeps killing its worker is handed to `on_crash`."""
    client, watch = connection.client, _Watch(connection, patience)
    flying: dict[Future, _Flight] = {}
    landed = threading.Event()

    def launch(flight: _Flight, make: BlockGraph, threads: int = 1) -> None:
        future = client.compute(make(flight.cells, threads))
        future.add_done_callback(lambda _: landed.set())
        flying[future] = flight

    try:
        while True:
            threads = max(watch.threads(), 1)
            for cells in islice(blocks, max(_BLOCKS_PER_THREAD * threads - len(flying), 0)):
                # The last blocks are cut finer, so that no thread idles at the end.
                launch(_Flight(cells), graph, math.ceil(threads / count))
                count -= 1
            if not flying:
                return
            landed.wait(1)
            landed.clear()
            for future in [future for future in flying if future.done()]:
                flight = flying.pop(future)
                try:
                    yield future.result(timeout=SCHEDULER_SECONDS)
                except KilledWorker:
                    if on_crash is None or flight.crashed:
                        raise RunError(f"workers keep dying; see their logs and memory limit. {_GO_ON}") from None
                    if len(flight.cells) == 1:
                        launch(_Flight(flight.cells, flight.then, crashed=True), on_crash)
                        continue
                    flight.then = np.array_split(flight.cells, 2) + flight.then
                if flight.then:
                    cells, *rest = flight.then
                    launch(_Flight(cells, rest), graph)
    except TailpipeError:
        raise
    except Exception as error:
        watch.ask_scheduler()
        cause = str(error).strip().partition("\n")[0]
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

    def threads(self) -> int:
        now = time.monotonic()
        if now - self._asked < 1:
            return self._threads
        self._threads, self._asked = self.ask_scheduler(), now
        self._connection.tend()
        if self._threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
            log.info("Waiting up to %g s for a worker.", self._patience)
        elif now - self._idle_since > self._patience:
            raise RunError(
                f"no worker came in {self._patience:g} s; check the queue and its logs, or raise --wait. {_GO_ON}"
            )
        return self._threads

    def ask_scheduler(self) -> int:
        try:
            return sum(self._connection.client.nthreads(callback_timeout=SCHEDULER_SECONDS).values())
        except Exception as error:  # Dask raises many kinds, by how far it got in noticing
            raise RunError(f"the scheduler stopped answering; restart it. {_GO_ON}") from error
