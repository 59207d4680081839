"""Every use of private parts of `distributed`. tests/compute/cluster/test_dask_internals.py checks each of them."""

from distributed import Client, LocalCluster, Nanny


def count_ready_threads(client: Client, timeout: float) -> int:
    """Return the number of worker threads that can accept tasks, waiting at most `timeout` seconds for the scheduler.

    `Client.nthreads` would also count a worker that is paused for lack of memory, and `Client.scheduler_info` would
    hang if the scheduler were frozen.
    """
    return sum(client.sync(client.scheduler.ncores_running, callback_timeout=timeout).values())


def worker_names(cluster: LocalCluster) -> list[str]:
    """Return the names of the workers that have joined a scheduler in this process, without a call that could hang."""
    return [str(name) for name in list(cluster.scheduler.aliases)]  # copied, since another thread changes it


async def kill_and_close(nanny: Nanny) -> None:
    """Kill a nanny's worker process at once, and close the nanny.

    `Nanny.close` alone would wait for a worker that is still starting, and for some seconds of a long task.
    """
    nanny.close_gracefully()  # so that the nanny does not restart the worker
    if (worker := nanny.process) and worker.process and worker.pid:
        await worker.process.kill()
        await worker.stopped.wait()
    await nanny.close()
