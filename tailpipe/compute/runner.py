"""Running a graph over a store's blocks: in this process, on local workers, or on a cluster."""

import logging
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tailpipe.compute.blocks import BlockGraph
from tailpipe.compute.cluster.cores import usable_cores
from tailpipe.compute.tasks import BlockResult, reuse_open_store
from tailpipe.errors import InputError
from tailpipe.estimates.computing import VARIABLES, blank, compute_cells
from tailpipe.messages import worded
from tailpipe.method.members import as_series
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.settings.run import WhereSettings
from tailpipe.store.manifests import MANIFESTS, DamageError
from tailpipe.store.schema import cell_sizes
from tailpipe.store.store import Cells, Store

log = logging.getLogger("tailpipe")

_HIDDEN_SECONDS = 75.0  # NFS may show this host an old folder for a minute
IN_PROCESS_SECONDS = 5.0  # less work than this does not repay starting workers


class Listener(Protocol):
    """An object that is told of a run's progress."""

    def begin(self, cells: int, seconds: float) -> None:
        """Note that work on so many cells begins, estimated at `seconds` on one core."""

    def advance(self, block_result: BlockResult) -> None:
        """Note that a block was written."""

    def end(self) -> None:
        """Note that the work has ended, whether or not it succeeded."""


@dataclass(frozen=True)
class Runner:
    """Runs block graphs in the place that the settings or a client name."""

    where: WhereSettings
    client: Any = None
    listener: Listener | None = None

    def __post_init__(self) -> None:
        if self.client is not None and self.where.places():
            raise InputError(worded("a client and {} each say where to compute; give one", self.where.places()[0]))
        if self.client is not None and getattr(self.client, "asynchronous", True):
            raise InputError("client must be a distributed.Client that is not asynchronous; an address is a scheduler=")
        # Before any store is made, since a mistake here is the same at every try.
        if self.where.cluster:
            from tailpipe.compute.cluster.batch_jobs import check_queue
            from tailpipe.compute.cluster.profiles import read_profile

            check_queue(read_profile(self.where.cluster))
        if self.where.tls_cert:
            from tailpipe.compute.cluster.tls import read_keys

            read_keys(self.where.tls_ca_file, self.where.tls_cert, self.where.tls_key)

    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other hosts."""
        return bool(self.client is not None or self.where.scheduler or self.where.scheduler_file or self.where.cluster)

    def sees_results(self, store: Store, wanted: np.ndarray, reported: Counter[int]) -> bool:
        """Wait until the cells of a mask have the statuses that the workers reported, and say whether they came to."""
        began, announced = time.monotonic(), False
        while self.is_remote and reported:
            with suppress(DamageError):
                if Counter(dict(enumerate(np.bincount(store.read("status")[wanted]).tolist()))) == reported:
                    break
            if (waited := time.monotonic() - began) > _HIDDEN_SECONDS:
                return False
            if waited > 2 and not announced:
                log.info("The workers have finished. Waiting for the file system to show their files here.")
                announced = True
            store.location.children(MANIFESTS)  # which makes NFS look again
            time.sleep(min(0.05 + waited / 4, 2))
        return True

    def run(
        self,
        store: Store,
        wanted: np.ndarray,
        cell_seconds: float,
        graph: BlockGraph,
        on_crash: BlockGraph | None = None,
        collect: Callable[[BlockResult], None] = lambda _: None,
    ) -> Counter[int]:
        """Run `graph` on the cells of a (pair, window) mask, and count the statuses that its tasks report.

        Each block's result is passed to `collect`.
        """
        cells, where, remote, reported = int(wanted.sum()), self.where, self.is_remote, Counter[int]()
        if not cells:
            return reported
        with ExitStack() as stack:
            if not remote:
                _load_kernels(store.settings.path.analytic)
                if store.settings.rule.resample:
                    _load_kernels(analytic=True)
            if not (remote or where.workers) and (where.shard or cells * cell_seconds < IN_PROCESS_SECONDS):
                stack.enter_context(reuse_open_store(store))
                block_results = _in_process(store.blocks(wanted), graph, usable_cores())
            else:
                # Importing distributed takes longer than a small job does.
                from tailpipe.compute.cluster.connecting import Connection, connect
                from tailpipe.compute.dispatch import dispatch

                if self.client is None:
                    connection = stack.enter_context(connect(where, cells))
                else:
                    connection = Connection(self.client)
                count = sum(1 for _ in store.blocks(wanted))
                block_results = dispatch(connection, store.blocks(wanted), count, graph, on_crash, where.wait)
            stack.enter_context(closing(block_results))  # type: ignore[type-var]
            if self.listener:
                stack.callback(self.listener.end)
                self.listener.begin(cells, cells * cell_seconds)
            for block_result in block_results:
                reported += block_result.statuses
                collect(block_result)
                if self.listener:
                    self.listener.advance(block_result)
        if remote:
            store.location.patient_until = time.time() + _HIDDEN_SECONDS
        return reported


def job_script(where: WhereSettings) -> list[str]:
    """Return the lines that --cluster would submit, for a dry run. It only warns if this machine could not."""
    if not where.cluster:
        return []
    from tailpipe.compute.cluster.batch_jobs import check_queue
    from tailpipe.compute.cluster.profiles import read_profile

    profile = read_profile(where.cluster)
    if shutil.which(profile.job_class.submit_command):
        check_queue(profile)
    else:
        log.warning("%s is not on the PATH, so this machine cannot submit the jobs.", profile.job_class.submit_command)
    return [f"Up to {profile.jobs:,} of this job at a time:", *profile.sample_script().splitlines()]


def _in_process(blocks: Iterator[Cells], graph: BlockGraph, threads: int) -> Iterator[BlockResult]:
    """Run the blocks on threads of this process. Kernels release the GIL, and threads need no scheduler or port."""
    from dask import threaded

    pool = ThreadPoolExecutor(threads)
    try:
        for cells in blocks:
            last = graph(cells, threads)
            yield threaded.get(last.dask, last.key, pool=pool)  # `compute` would import distributed
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _load_kernels(analytic: bool) -> None:
    """Compile once, here, where it can be announced, and not in every worker at the same time."""
    settings = PathSettings("analytic") if analytic else PathSettings(levels=(0.2, 0.3, 10), replicates=2, null_draws=2)
    series = as_series(np.random.default_rng(0).random((2, 200)), np.arange(200), ["x", "y"])
    compute_cells([series], blank(VARIABLES, 1, cell_sizes(settings, 2, 200)), {}, settings, RuleSettings())
