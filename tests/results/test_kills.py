"""What a killed process or a full disk leaves of an output."""

import subprocess
import sys

import pytest

from tailpipe.cli import main
from tailpipe.results import files, workbook
from tests.samples import prices

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs unnamed files and resource limits")
KILL = "import os; from pathlib import Path; from tailpipe.results import files\n"
KILL += "die = lambda *_: os.kill(os.getpid(), 9)\n"


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, check=False).returncode


def test_a_killed_export_leaves_nothing_behind(tmp_path):
    assert (
        python(KILL + "with files.replacing('t.csv') as file: file.write(b'half'); file.flush(); die()", tmp_path) == -9
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("renames", range(4))
def test_a_kill_never_leaves_old_and_new_files_together(tmp_path, renames):
    for name in "ab":
        (tmp_path / name).write_text("old")
    code = f"""
steps = iter([os.replace] * {renames} + [die]); Path.replace = lambda *paths: next(steps)(*paths) or paths[1]
files.write_together({{Path(name): lambda file: file.write(b'new') for name in 'ab'}})"""
    assert python(KILL + code, tmp_path) == -9
    assert len({path.read_text() for path in tmp_path.glob("[ab]")}) <= 1
    files.write(tmp_path / "a", b"next")
    assert not list(tmp_path.glob(".*"))


def test_an_append_that_does_not_fit_is_taken_back(tmp_path):
    (tmp_path / "a").write_text("{}\n")
    code = "import resource; from pathlib import Path; from tailpipe.alerts.json_lines import append_lines\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\n"
    code += "try: append_lines(Path('a'), ['{}', '{\"kind\": 1}'])\nexcept OSError: raise SystemExit(7)"
    assert (python(code, tmp_path), (tmp_path / "a").read_text()) == (7, "{}\n")


@pytest.mark.parametrize("flags", [[], ["--forward"]])
def test_too_large_a_workbook_is_refused_before_the_work(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workbook, "MOST_ROWS", 20)
    prices().to_csv("prices.csv")
    assert main(["backtest", "prices.csv", *flags, "--dry-run", "-o", "scores.xlsx"]) == 2
    assert "give -o a folder" in capsys.readouterr().err
