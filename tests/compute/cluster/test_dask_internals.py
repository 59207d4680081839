"""The private parts of `distributed` that tailpipe uses still do what it needs."""

import signal

import pytest
from distributed import Client, LocalCluster, Status

from tailpipe.compute.cluster.dask_internals import count_ready_threads, kill_and_close, worker_names
from tests.compute.cluster.harness import LOOPBACK_CLUSTER, PATIENCE, until


def test_ncores_running_leaves_out_a_paused_worker_and_aliases_names_it(tmp_path):
    options = LOOPBACK_CLUSTER | {"local_directory": tmp_path, "memory_limit": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=3, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        until(lambda: count_ready_threads(client, PATIENCE) == 6, pause=0.01)
        cluster.loop.add_callback(setattr, cluster.workers[0], "status", Status.paused)
        until(lambda: count_ready_threads(client, PATIENCE) != 6, pause=0.01)
        assert count_ready_threads(client, PATIENCE) == 3
        assert sorted(worker_names(cluster)) == ["0", "1"]


@pytest.mark.slow
def test_nanny_process_lets_a_worker_be_killed_for_good(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, local_directory=tmp_path, **LOOPBACK_CLUSTER) as cluster:
        [nanny] = cluster.workers.values()
        process = nanny.process.process
        cluster.sync(kill_and_close, nanny, callback_timeout=PATIENCE)
        assert process.exitcode == -signal.SIGKILL
        assert (nanny.status, nanny.pid) == (Status.closed, None)
