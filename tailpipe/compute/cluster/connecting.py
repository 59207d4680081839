"""Getting workers: starting them here or through a queue, or joining a scheduler that is already running."""

import asyncio
import json
import logging
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster, Nanny, Security
from distributed.system import MEMORY_LIMIT
from distributed.versions import VersionMismatchWarning

from tailpipe.compute.cluster.batch_jobs import queued_jobs
from tailpipe.compute.cluster.cores import usable_cores
from tailpipe.compute.cluster.profiles import Profile, read_profile
from tailpipe.compute.cluster.tls import read_keys, temporary_keys
from tailpipe.errors import RunError
from tailpipe.settings.run import WhereSettings

log = logging.getLogger("tailpipe")

_CLOSING_SECONDS = 3
_LOOPBACK = "127.0.0.1"
# Dask always opens an HTTP port, with no TLS. It stays on loopback, and serves nothing.
_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Nobody reads these measurements, and at Dask's usual rates they take a tenth of a core from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@dataclass(frozen=True)
class Connection:
    client: Client
    tend: Callable[[], None] = lambda: None  # called about once a second, to replace lost workers


def scheduler_seconds() -> float:
    """A scheduler that is silent for this long counts as dead."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


@contextmanager
def connect(where: WhereSettings, cells: int) -> Iterator[Connection]:
    """Starts no more workers than there are `cells`, unless --workers asks for them."""
    with ExitStack() as stack:
        stack.enter_context(_dask_silenced())
        if where.scheduler or where.scheduler_file:
            yield Connection(_join(stack, where))
        elif where.cluster:
            yield _through_queue(stack, read_profile(where.cluster), cells)
        else:
            yield _locally(stack, where.workers or min(usable_cores(), cells))


def _locally(stack: ExitStack, workers: int) -> Connection:
    log.info("Starting %d local worker%s.", workers, "s" * (workers > 1))
    stack.enter_context(_main_not_reimported())
    # Loopback keeps out other hosts, but not the other users of a shared one.
    keys = temporary_keys() if find_spec("cryptography") else None
    cluster = _start_scheduler(stack, _LOOPBACK, 0, keys)
    # Not the cluster's own workers, which it can neither stop while they start nor in a long cell.
    nannies: list[Nanny] = []

    async def start() -> None:
        nannies.extend(
            Nanny(
                cluster.scheduler_address,
                nthreads=1,
                memory_limit=MEMORY_LIMIT // workers,
                host=_LOOPBACK,
                dashboard=False,
                dashboard_address=f"{_LOOPBACK}:0",
                security=keys,
                silence_logs=logging.CRITICAL,
            )
            for _ in range(workers)
        )
        await asyncio.gather(*nannies)

    async def stop(nanny: Nanny) -> None:
        nanny.close_gracefully()  # so that it starts no other
        if (worker := nanny.process) and worker.process and worker.pid:
            await worker.process.kill()  # every write is all or nothing
            await worker.stopped.wait()
        await nanny.close()

    async def stop_all() -> None:
        await asyncio.gather(*map(stop, nannies), return_exceptions=True)

    _finally(stack, lambda: cluster.sync(stop_all, callback_timeout=_CLOSING_SECONDS))
    try:
        cluster.sync(start)
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot start local workers ({error.__cause__ or error}); try fewer --workers") from error
    return Connection(_client(stack, cluster.scheduler_address, keys))


def _through_queue(stack: ExitStack, profile: Profile, cells: int) -> Connection:
    keys = temporary_keys() if profile.tls else None
    if keys is None:
        log.warning("with tls = false, whoever reaches %s can run code as you.", profile.host)
    cluster = _start_scheduler(stack, profile.host, profile.port, keys)
    client = _client(stack, cluster.scheduler_address, keys)
    wanted = min(profile.jobs, math.ceil(cells / profile.options["cores"]))
    jobs = stack.enter_context(queued_jobs(profile, wanted, cluster.scheduler_address, keys))
    return Connection(client, lambda: jobs.tend(str(name) for name in list(cluster.scheduler.aliases)))


def _start_scheduler(stack: ExitStack, host: str, port: int, keys: Security | None) -> LocalCluster:
    stack.enter_context(dask.config.set(_CONFIG))
    try:
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=0,
                host=host,
                scheduler_port=port,
                security=keys,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
            )
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"cannot start a scheduler on {host} ({error.__cause__ or error}); check the port, and space in TMPDIR"
        ) from error
    _finally(stack, lambda: cluster.close(timeout=_CLOSING_SECONDS))
    return cluster


def _join(stack: ExitStack, where: WhereSettings) -> Client:
    keys = read_keys(where.tls_ca_file, where.tls_cert, where.tls_key) if where.tls_cert else None
    address = where.scheduler or _address_in(Path(str(where.scheduler_file)), where.wait)
    if keys and "://" not in address:
        address = f"tls://{address}"
    return _client(stack, address, keys)


def _client(stack: ExitStack, address: str, keys: Security | None) -> Client:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VersionMismatchWarning)
            client = Client(address, security=keys, timeout=scheduler_seconds(), set_as_default=False)
    except Exception as error:  # Dask raises many kinds, by how far the handshake got
        cause = str(error).partition("\n")[0][:200] or "no answer"
        raise RunError(
            f"cannot join the scheduler at {address} ({cause}); check that it runs, and the --tls flags if it uses TLS"
        ) from error
    _finally(stack, lambda: client.close(timeout=_CLOSING_SECONDS))
    if any(warning.category is VersionMismatchWarning for warning in caught):
        log.warning("the cluster has other versions of Python, Dask or NumPy than this command; results may differ.")
    return client


def _address_in(scheduler_file: Path, seconds: float) -> str:
    """A job script starts the scheduler and tailpipe together, so the file may be yet to come."""
    deadline, told = time.monotonic() + seconds, False
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads(scheduler_file.read_text())["address"])
        if not told:
            log.info("Waiting up to %g s for the scheduler file %s.", seconds, scheduler_file)
            told = True
        time.sleep(0.2)
    raise RunError(f"no scheduler wrote {scheduler_file} in {seconds:g} s; check the path, or raise --wait")


def _finally(stack: ExitStack, close: Callable[[], object]) -> None:
    """What is dead or frozen fails to close, and that must not hide why the run ended."""

    @stack.callback
    def _() -> None:
        with suppress(Exception):
            close()


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """It logs tracebacks for what a run survives, or ends with in its own words."""
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(("distributed", "tornado"))]
    handlers = {logger: (logger.handlers, logger.propagate) for logger in map(logging.getLogger, [*names, "asyncio"])}
    if not log.isEnabledFor(logging.DEBUG):
        for logger in handlers:
            logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, before in handlers.items():
            logger.handlers, logger.propagate = before


@contextmanager
def _main_not_reimported() -> Iterator[None]:
    """Workers need nothing of the user's script, and importing one with no `__main__` guard would rerun it."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. Threads started here, and their workers, never see it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    _start_resource_tracker()  # now, since starting it unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_resource_tracker() -> None:
    """It frees the semaphores of a killed run. Told so, it does that without calling them leaked."""
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore"
    try:
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})
