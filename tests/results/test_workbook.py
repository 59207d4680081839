"""Workbooks, read back by calamine and LibreOffice, which share no code with their writer."""

import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import tailpipe
from tailpipe.results import workbook as module
from tailpipe.results.workbook import workbook

NAMES = ["=1+1", "#N/A", "007", " -2 ", "円 & <b>", "bell\a", "a_x0041_b"]
TABLE = pd.DataFrame(
    {
        "=name": NAMES,
        "day": pd.date_range("2001-01-01", periods=7),
        "early": pd.date_range("1899-12-28", periods=7),
        "chance": [0.0052, 0.0029, 0.004, 4e-11, 0, np.nan, 0.003],
        "count": pd.array([1200, 3, 4, None, 5, 6, 7], "Int64"),
        "flag": pd.array([True, False, None] + [True] * 4, "boolean"),
        "ratio": [1 / 3, -np.inf, 0.5, 0.25, 0.75, -0.5, 0.1],
    }
)


def test_values_are_kept_text_stays_text_and_the_header_is_frozen():
    settings = {"input": ["=a.csv", "b.csv"], "seed": 0, "base": None}
    file = io.BytesIO(workbook({"t": TABLE, "none": TABLE[:0]}, settings, ["chance"]))
    sheets = pd.read_excel(file, None, engine="calamine", dtype=object, keep_default_na=False)
    assert list(sheets) == ["t", "none", "settings"]
    names = sheets["t"]["=name"].tolist()
    assert NAMES in (names, list(map(unescape, names)))  # calamine 0.4 leaves the format's escapes as they are
    assert sheets["t"].iloc[1, 1:].tolist() == [TABLE["day"][1], "1899-12-29", 0.0029, 3, False, "-inf"]
    assert sheets["t"].iloc[3, 3:5].tolist() == [4e-11, ""]
    assert sheets["settings"].to_numpy().tolist()[:-1] == [["input", "=a.csv, b.csv"], ["seed", 0]]
    book = openpyxl.load_workbook(file)
    assert {cell.data_type for cell in (*book["t"]["A"], book["settings"]["B2"])} == {"s"}
    assert book["t"].freeze_panes == "B2"


def test_a_table_too_long_for_a_sheet_is_refused_and_not_cut(monkeypatch):
    monkeypatch.setattr(module, "MOST_ROWS", 6)
    with pytest.raises(tailpipe.InputError, match=r"has 7 rows; ask for fewer, or write \.csv"):
        workbook({"t": TABLE}, {})


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="no LibreOffice on PATH")
def test_libreoffice_shows_formatted_numbers_and_runs_no_name(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(workbook({"t": TABLE}, {}, ["chance"]))
    as_shown = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,false,true"
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", as_shown, "t.xlsx"], cwd=tmp_path, check=True)
    shown = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)
    assert shown["=name"].tolist() == NAMES
    assert shown.iloc[0, 1:].tolist() == ["2001-01-01", "1899-12-28", "0.520%", "1,200", "TRUE", "0.333"]
    assert shown["chance"][3] == "4.00E-11"
