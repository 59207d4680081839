"""Raise the system's limit on open files far enough for the local workers."""

import logging
import os
import sys
from contextlib import suppress

from tailpipe.errors import RunError
from tailpipe.text import counted

log = logging.getLogger("tailpipe")

_FILES_PER_WORKER = 14  # pipes and sockets that this process holds per worker: about 11, and more during start-up
_SPARE_FILES = 32  # for the scheduler, the client and the store


def fit_workers(workers: int) -> int:
    """Raise this process's limit on open files as far as `workers` need, and return how many of them fit under it.

    The usual limits, 1,024 on Linux and 256 on a Mac, are too low for a worker on each core of a large machine.
    """
    if sys.platform == "win32":  # it has no such limit on pipes and sockets
        return workers
    import resource

    reserved = _SPARE_FILES
    with suppress(OSError):
        reserved += len(os.listdir("/dev/fd"))  # noqa: PTH208
    needed = reserved + workers * _FILES_PER_WORKER
    limit, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY:
        return workers
    wanted = 2 * needed if ceiling == resource.RLIM_INFINITY else min(2 * needed, ceiling)
    if wanted > limit:
        with suppress(OSError, ValueError):  # macOS has a maximum that it does not report
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, ceiling))
            limit = wanted
    if limit >= needed:
        return workers
    fitting = (limit - reserved) // _FILES_PER_WORKER
    cure = f"for {counted(workers, 'worker')}, have the hard limit (ulimit -Hn) raised to {needed}"
    if fitting < 1:
        raise RunError(f"the limit of {limit} open files leaves no room for a worker; {cure}")
    log.warning("the limit of %d open files leaves room for only %s; %s.", limit, counted(fitting, "worker"), cure)
    return fitting
