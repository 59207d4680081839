"""A store in S3, served by moto on loopback."""

import pickle
import socket
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.method.status import WITH_PATH
from tailpipe.store import bucket as s3
from tailpipe.store import writing
from tailpipe.store.backends import locate
from tests.compute.cluster.harness import assert_computed
from tests.samples import QUICK, before_each_path, prices

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto.server")

SECRET = "dummy-secret-9f8e7d"
SERVER = Path(__file__).with_name("odd_s3.py")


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
    server = job.spawn(sys.executable, SERVER)
    aim(int(server.until(lambda: server.stdout.endswith("\n") and server.stdout)))
    return server


@pytest.fixture
def answer_as(server):
    """Make the bucket, and provide a function that gives the server one of the quirks in odd_s3.py."""

    def answer_as(quirk):
        connection = HTTPConnection("127.0.0.1", int(server.stdout))
        connection.request("GET", f"/quirk?{quirk}")
        assert connection.getresponse().status == 200
        connection.close()

    s3fs.S3FileSystem(use_listings_cache=False).mkdir("results")
    return answer_as


def test_a_file_is_created_only_once_whatever_the_server_makes_of_the_condition(job, answer_as, monkeypatch):
    location = locate(Path(job.store))
    assert location.url == job.store
    for quirk in "412", "501", "409", "ignores":
        answer_as(quirk)
        for data in b"first", b"second":
            location.put(quirk, data, replace=False)
        assert location.get(quirk) == b"first"
    answer_as("412")
    with monkeypatch.context() as patch:
        patch.setattr(location, "get", lambda _: None)  # as if a rival wrote it just after the look
        location.put("412", b"third", replace=False)
    assert location.get("412") == b"first"
    answer_as("md5")
    with (other := locate(job.store)).lock("state/lock", shared=False):
        other.delete("501")
        assert location.is_locked("state/lock")
    assert not location.is_locked("state/lock")
    assert sorted(location.children()) == ["409", "412", "ignores"]
    answer_as("")
    (bracketed := locate(job.store.replace("run", "[r]un"))).put("409", b"")
    bracketed.delete("409")
    assert (bracketed.get("409"), location.get("409")) == (None, b"first")
    answer_as("keeps")
    with pytest.raises(PermissionError, match="refused to delete 412"):
        location.delete("412")


@pytest.mark.slow
@pytest.mark.parametrize("quirk", ["412", "501", "409", "ignores", "md5"])
def test_a_store_is_made_and_overwritten_on_such_a_server(job, answer_as, quirk):
    answer_as(quirk)
    assert job.here("--series", "x1,x2") == job.here("--series", "x1,x3", "--overwrite") == 0
    assert tailpipe.open_results(job.store)["pair"].data.tolist() == ["x1:x3"]
    assert main(["status", job.store, "--verify"]) == 0


@pytest.mark.slow
def test_a_refused_delete_ends_an_overwrite_and_a_lost_object_is_made_again(job, answer_as, capsys):
    assert job.here("--series", "x1,x2") == 0
    answer_as("keeps")
    assert job.here("--series", "x1,x3", "--overwrite") == 1
    assert "refused to delete" in capsys.readouterr().err.splitlines()[-1]
    answer_as("")
    locate(job.store).delete("radius/c.0.0.0")
    assert main(["status", job.store]) == 1
    assert job.here("--series", "x1,x2") == main(["status", job.store, "--verify"]) == 0


@pytest.mark.slow
def test_a_second_monitor_is_refused_and_a_dead_ones_lease_runs_out(job, answer_as, monkeypatch):
    monkeypatch.setattr(s3, "_RENEW_SECONDS", 0.3)
    answer_as("501")
    tailpipe.monitor(prices("AB")[:400], job.store, window=300, step=50, **QUICK)
    with writing.writing(locate(job.store)), pytest.raises(tailpipe.InputError, match="another tailpipe is writing"):
        tailpipe.monitor(prices("AB"), job.store)
    with writing.writing(locate(job.store), (0, 2)), writing.writing(locate(job.store), (1, 2)):
        pass
    locate(job.store).put(f"state/lock.{'0' * 32}.sole", b"held")
    with monkeypatch.context() as patch:  # no work is done under so short a lease, which a busy machine could miss
        patch.setattr(s3, "_LEASE_SECONDS", 4)
        with writing.writing(locate(job.store)):
            pass
    assert tailpipe.monitor(prices("AB"), job.store).new_windows == 2
    assert not [name for name in locate(job.store).children("state") if name.startswith("lock")]
    with writing.writing(paused := locate(job.store)), monkeypatch.context() as patch:
        patch.setattr(s3, "time", SimpleNamespace(time=lambda: time.time() + 2 * s3._LEASE_SECONDS))
        with pytest.raises(tailpipe.RunError, match="expired"):
            paused.put("late", b"")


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

    before_each_path(lambda _: server.end(), monkeypatch.setattr)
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
