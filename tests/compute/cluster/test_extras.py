"""A missing extra is answered with a command that installs it, and nothing of a stranger's."""

import shlex
import sys
import tomllib
from importlib import metadata

import pytest
from distributed import Security

from tailpipe.cli import main
from tailpipe.settings import extras
from tests.compute.cluster.harness import ROOT

PYTHON = "/my envs/bin/python"


@pytest.fixture
def with_pip(monkeypatch):
    monkeypatch.setattr(sys, "executable", PYTHON)
    monkeypatch.setattr(extras, "find_spec", lambda _: True)


@pytest.mark.parametrize("extra", ["hpc", "s3"])
def test_the_command_names_this_python_and_the_extras_own_packages(with_pip, extra):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"][extra]
    words = shlex.split(extras.install_command(extra))
    assert words[:4] == [PYTHON, "-m", "pip", "install"]
    assert sorted(words[4:]) == sorted(declared)


def test_a_clone_that_is_not_installed_is_named_by_its_path(with_pip, monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert shlex.split(extras.install_command("s3"))[4:] == [f"{ROOT}[s3]"]


def test_an_environment_without_pip_gets_uv(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(metadata, "requires", lambda _: ["numpy", "s3fs>=1; extra == 's3'", "moto; extra == 'test'"])
        patch.setattr(extras, "find_spec", lambda _: None)
        patch.setattr(sys, "executable", "/my env/python")
        command = extras.install_command("s3")
    assert command == "uv pip install --python '/my env/python' 's3fs>=1'"


def test_a_queue_and_keys_give_the_command(job, monkeypatch, capsys):
    def no_cryptography():
        raise ImportError

    monkeypatch.setitem(sys.modules, "dask_jobqueue.pbs", None)
    monkeypatch.setattr(Security, "temporary", no_cryptography)
    assert job.here("--cluster", job.shipped("pbs.toml", host='"127.0.0.1"')) == main(["keys", "keys"]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition("; install it with: ")[2] for line in lines] == [extras.install_command("hpc")] * 2
