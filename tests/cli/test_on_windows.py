"""The command under Windows' code pages, as far as they can be imitated here."""

import io
import os
import re
import subprocess
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import tailpipe
from tailpipe import InputError
from tailpipe.cli import COMMANDS, main
from tailpipe.cli.options import read_pipeline
from tailpipe.messages import named
from tests.samples import QUICK


def redirected(encoding, *words):
    """Return the exit code and all output of a command whose streams refuse what their encoding lacks."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            code = main(list(map(str, words)))
        except SystemExit as stop:
            code = stop.code
    return code, (out.buffer.getvalue() + err.buffer.getvalue()).decode(encoding)


def test_help_is_printed_by_a_real_process_under_a_code_page():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "tailpipe", "run", "--help"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert r"\u03c7" in " ".join(done.stdout.decode("cp1252").split())


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_every_help_can_be_printed(encoding):
    for command in COMMANDS:
        code, text = redirected(encoding, command, "--help")
        assert code == 0
        assert f"tailpipe {command}" in text


def test_an_alert_is_announced_once_under_a_code_page(rolling, tmp_path):
    rows, store = tailpipe.open_input(rolling).to_pandas()[["a", "b"]], tmp_path / "s.zarr"
    tailpipe.run(rows[:900], store, values="raw", window=600, step=300, **QUICK)
    rows.to_csv(tmp_path / "rows.csv")
    words = "monitor", tmp_path / "rows.csv", "-o", store, "--fail-on-alert"
    (first, text), (second, _) = redirected("cp1252", *words), redirected("cp1252", *words)
    assert (first, second) == (3, 0)
    assert " \\u03c7 " in text


def test_a_name_that_the_code_page_lacks_is_escaped(hostile):
    code, text = redirected("cp1252", "show", hostile)
    assert code == 0
    assert "\\u5186" in text


def test_a_quoted_name_becomes_one_keyword():
    message = named("invert", "Euro area", is_name=True)
    assert (message, message.for_python) == ("--invert 'Euro area'", 'invert="Euro area"')


def test_pipeline_files_as_windows_writes_them(tmp_path):
    path = tmp_path / "job.toml"
    for encoding in "utf-8-sig", "utf-16":
        path.write_text('input = "ecb"\r\nagainst = "Zürich"', encoding)
        assert read_pipeline(path) == {"input": ["ecb"], "against": "Zürich"}
    for folder in "Users", "data":
        path.write_text(rf'input = "C:\{folder}\prices.csv"')
        with pytest.raises(InputError, match="Windows path in single quotes"):
            read_pipeline(path)


def test_windows_gets_shared_locks_and_no_test_that_runs_there_names_what_it_lacks():
    root = Path(__file__).parents[2]
    required = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    [locks] = [needed for needed in map(Requirement, required) if needed.name == "portalocker"]
    assert "win32" in locks.extras and "4.4" not in locks.specifier
    unguarded = re.compile(r"(?m)^(?!.*hasattr).*\b(os\.(get\w?uid|killpg|fork)|signal\.SIG(KILL|HUP|STOP|ALRM))\b")
    tests = [path for path in (root / "tests").rglob("*.py") if path.parent.name != "cluster"]
    assert [path.name for path in tests if unguarded.search(path.read_text("utf-8"))] == []
