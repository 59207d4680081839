"""Starting local workers, or joining a scheduler that is already running."""

import json
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from distributed import Client, LocalCluster, Security

from tailpipe.errors import InputError, RunError
from tailpipe.settings.run import WhereSettings

log = logging.getLogger("tailpipe")

SCHEDULER_SECONDS = 30  # a scheduler that is silent for this long counts as dead


@dataclass(frozen=True)
class Connection:
    client: Client
    tend: Callable[[], None] = lambda: None  # called about once a second, to replace lost workers


@contextmanager
def connect(where: WhereSettings, workers: int) -> Iterator[Connection]:
    if where.scheduler or where.scheduler_file:
        with _closing(_join(where)) as client:
            yield Connection(client)
    else:
        with _local(workers) as cluster, _closing(Client(cluster, set_as_default=False)) as client:
            yield Connection(client)


@contextmanager
def _closing(client: Client) -> Iterator[Client]:
    try:
        yield client
    finally:
        with suppress(TimeoutError, OSError):
            client.close(timeout=3)


@contextmanager
def _local(workers: int) -> Iterator[LocalCluster]:
    log.info("Starting %d local worker%s.", workers, "s" * (workers > 1))
    with _main_not_reimported(), dask.config.set({"distributed.worker.profile.enabled": False}):
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster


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
    """Ctrl-C reaches the whole process group. Workers started here never see it, and are closed in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _join(where: WhereSettings) -> Client:
    for path in filter(None, [where.tls_ca_file, where.tls_cert, where.tls_key]):
        if not Path(path).is_file():
            raise InputError(f"there is no TLS file {path}; check the path")
    security = None
    if where.tls_cert:
        security = Security(
            require_encryption=True,
            tls_ca_file=where.tls_ca_file,
            tls_client_cert=where.tls_cert,
            tls_client_key=where.tls_key,
        )
    address = where.scheduler or _address_in(Path(str(where.scheduler_file)), where.wait)
    try:
        return Client(address, security=security, timeout=min(where.wait, SCHEDULER_SECONDS), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RunError(
            f"cannot join the scheduler at {address} ({error}); check that it runs, and the --tls flags if it uses TLS"
        ) from None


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
