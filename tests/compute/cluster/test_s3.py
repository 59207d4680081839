"""A store in S3, served by moto on loopback."""

import pickle
import socket
import sys

import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.compute import tasks
from tailpipe.method.status import WITH_PATH
from tests.compute.cluster.harness import assert_computed

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto.server")

SECRET = "dummy-secret-9f8e7d"
SERVER = """
import logging, threading
from moto.server import ThreadedMotoServer
logging.disable()
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
threading.Event().wait(600)
"""


@pytest.fixture
def aim(job, monkeypatch):
    """Provide a function that points every S3 client at a port on loopback, with dummy keys."""
    job.store = "s3://results/a run.zarr"

    def aim(port, user=""):
        settings = {
            "AWS_ENDPOINT_URL": f"http://{user}127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": str(job.folder / "none"),
            "AWS_SHARED_CREDENTIALS_FILE": str(job.folder / "none"),
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()

    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    yield aim
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def server(job, aim):
    server = job.spawn(sys.executable, "-c", SERVER)
    aim(int(server.until(lambda: server.stdout.endswith("\n") and server.stdout)))
    return server


@pytest.mark.slow
def test_shards_and_workers_write_the_same_store_to_s3(job, server, capsys):
    assert job.here() == 2
    assert "bucket does not exist" in capsys.readouterr().err

    bucket = s3fs.S3FileSystem(use_listings_cache=False)
    bucket.mkdir("results")
    bucket.pipe({"results/theirs/data.csv": b"1", "results/a run.zarr.bak": b"2"})
    assert job.here("-o", "s3://results/theirs") == job.here("-o", "s3://results/theirs/data.csv") == 2
    bucket.call_s3("put_object", Bucket="results", Key="a run.zarr/")  # a folder, as a web console makes one

    assert job.here("--shard", "1/2") == 0
    assert main(["status", job.store]) == 1
    run = job.start("--workers", "1")
    assert run.wait() == 0, run.stderr
    run.last_words()
    assert "16 were already done" in run.stdout
    assert_computed(job.store)
    assert pickle.loads(pickle.dumps(tailpipe.open_results(job.store)))["status"].isin(WITH_PATH).all()

    keys = [key for key in bucket.find(job.store) if not key.endswith("/")]
    stored = {key.removeprefix("results/a run.zarr/"): data for key, data in bucket.cat(keys).items()}
    assert stored | {"state/lock": b""} == job.undisturbed
    assert SECRET not in run.stdout + run.stderr + "".join(capsys.readouterr())


@pytest.mark.slow
def test_overwriting_in_s3_and_losing_the_server(job, server, monkeypatch, capsys):
    bucket = s3fs.S3FileSystem(use_listings_cache=False)
    bucket.mkdir("results")
    assert job.here("--series", "x1,x2,x3") == 0
    bucket.pipe("results/a run.zarr/chi-notes.txt", b"mine")
    assert job.here("--series", "x1,x2", "--overwrite") == 0
    assert tailpipe.open_results(job.store)["pair"].data.tolist() == ["x1:x2"]
    assert_computed(job.store)
    assert bucket.cat("results/a run.zarr/chi-notes.txt") == b"mine"

    compute_path = tasks.compute_path
    monkeypatch.setattr(tasks, "compute_path", lambda *arguments: server.end() or compute_path(*arguments))
    assert job.here("--series", "x1,x2", "--overwrite") == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"tailpipe: cannot write to {job.store}: ")


def test_an_endpoint_that_is_down_is_named_without_its_password(job, aim, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for user in ("", f"me:{SECRET}@"):
            aim(closed.getsockname()[1], user)
            assert job.here() == main(["status", job.store]) == 2
    errors = capsys.readouterr().err
    assert errors.count("Could not connect") == 2 and len(errors.splitlines()) == 4
    assert SECRET not in errors


@pytest.mark.parametrize(
    "url", [f"s3://id:{SECRET}@b/x", f"s3://id:{SECRET}/+@b/x", f"s3://b/x?token={SECRET}", "s3://", f"S3://{SECRET}/x"]
)
def test_a_url_with_keys_is_refused_and_not_repeated(job, aim, capsys, url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        aim(closed.getsockname()[1])
        assert job.here("-o", url) == 2
    errors = capsys.readouterr().err
    assert "s3://" in errors and SECRET not in errors
