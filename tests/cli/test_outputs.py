"""No output destroys a store, an input, or the file that was there before it."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tailpipe import InputError
from tailpipe.cli import main
from tailpipe.results import files
from tailpipe.results.output import write_tables
from tests.samples import files as contents
from tests.samples import prices
from tests.stores import copied

COMMANDS = {
    "show": ["show", "roll.zarr", "-o", "{}.json"],
    "report": ["report", "roll.zarr", "--pair", "a:b", "-o", "{}.html"],
    "plot": ["plot", "roll.zarr", "--dpi", "30", "-o", "{}.png"],
    "simulate": ["simulate", "logistic", "-n", "5", "--overwrite", "-o", "{}.csv"],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_the_previous_file(rolling, folder, monkeypatch, capsys, command):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    words = [word.format("out") for word in COMMANDS[command]]
    copied(rolling, folder)
    Path(words[-1]).write_text("before")
    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    assert main(words) == 2
    assert "No space left" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize("place", ["roll.zarr/zarr", "roll.zarr/status/new/x", "link/zarr"])
def test_nothing_is_written_into_a_store(rolling, folder, capsys, place):
    Path("link").symlink_to(copied(rolling, folder))
    before = contents(folder)
    for words in [*COMMANDS.values(), ["init", "{}"]]:
        assert main([word.format(place) for word in words]) == 2
        assert "lies inside the store" in capsys.readouterr().err
    assert contents(folder) == before


def test_an_interrupted_write_leaves_nothing_behind(folder):
    with pytest.raises(KeyboardInterrupt), files.replacing("t.csv") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert not list(folder.iterdir())


def test_a_replaced_file_keeps_its_mode_and_its_link():
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    files.write("link.csv", b"new")
    assert Path("link.csv").is_symlink()
    assert (Path("real.csv").read_bytes(), Path("real.csv").stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.parametrize(("blocked", "content"), [(2, "new"), (9, "before")])
def test_a_rename_that_a_reader_blocks_is_tried_again(folder, monkeypatch, blocked, content):
    def replace(self, target, refusals=iter(range(blocked))):  # noqa: B008
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        os.replace(self, target)  # noqa: PTH105

    Path("t.csv").write_text("before")
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(files, "_RENAME_PAUSES", (0, 0, 0))
    if content == "new":
        files.write("t.csv", b"new")
    else:
        with pytest.raises(InputError, match="close the program that has it open"):
            files.write("t.csv", b"new")
    assert contents(folder) == {"t.csv": content.encode()}


def test_an_address_never_becomes_a_folder(folder):
    for address in "s3://bucket/t.csv", Path("s3://bucket/t.csv"):
        with pytest.raises(InputError, match="a path on this machine"):
            files.write(address, b"")
    assert not list(folder.iterdir())


def test_stores_that_differ_after_a_dot_get_different_reports():
    stores = ["cut_0.40", "cut_0.45/", "cut_0.40.zarr", "s3://bucket/run.v2"]
    names = ["cut_0.40.html", "cut_0.45.html", "cut_0.40.html", "run.v2.html"]
    assert [files.beside(store, ".html") for store in stores] == list(map(Path, names))


@pytest.mark.parametrize("output", ["study/data/rates.csv", "study/data/2024.csv", "link.csv", "moved/rates.csv"])
def test_an_input_is_known_from_any_folder(output):
    Path("study/data").mkdir(parents=True)
    prices("AB", 5).to_csv("study/data/2024.csv")
    Path("study/data/rates.csv").symlink_to("2024.csv")
    Path("link.csv").symlink_to("study/data/rates.csv")
    shutil.copytree("study/data", "moved")
    with pytest.raises(InputError, match="computed from"):
        files.refuse_input(Path(output), ["data/rates.csv"], "study/results/s.zarr")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_an_export_that_is_named_like_the_input_can_be_made_again(kind):
    path = Path(f"rates.{kind}")
    write_tables(path, {"cells": pd.DataFrame({"pair": ["A:B"], "window": [1]})}, {})
    files.refuse_input(path, [f"data/{path}"])
    write_tables(path, {"cells": pd.DataFrame({"pair": ["A:B"], "date": [1], "value": [1.5]})}, {})
    with pytest.raises(InputError, match="computed from"):
        files.refuse_input(path, [f"data/{path}"])


def test_the_report_does_not_replace_the_page_that_the_data_came_from():
    Path("rates.html").write_text(page := prices("AB", 120).to_html())
    assert main(["run", "rates.html", "--preset", "analytic", "-o", "rates.zarr"]) == 0
    assert main(["report", "rates.zarr"]) == 2
    assert Path("rates.html").read_text() == page
    assert [main(["report", "rates.zarr", "-o", "out/rates.html"]) for _ in range(2)] == [0, 0]
