import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import tailpipe
from tailpipe.cli import main
from tailpipe.results.table import results_table
from tests.samples import QUICK_FLAGS, prices
from tests.stores import HOSTILE, SCRIPT


@pytest.fixture
def show(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def show(*words, code=0):
        capsys.readouterr()
        assert main(["show", *map(str, words)]) == code
        return capsys.readouterr()

    return show


@pytest.mark.parametrize("width", [80, 100, 120])
def test_the_table_fits_the_terminal_with_its_columns_in_line(show, hostile, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    out, err = show(hostile)
    header, *rows = out.splitlines()
    assert header.split()[:5] == ["pair", "chance_1%", "90%_interval", "seen", "level"]
    assert width < 120 or {"threshold_value", "chi_common"} <= set(header.split())
    assert "2001-01-01 to 2003-04-18" in err
    assert max(map(cell_len, (out + err).splitlines())) <= width
    assert {cell_len(row.partition("%")[0]) for row in rows} == {header.index("%") - 1}
    assert ["*" in row for row in rows] == (tailpipe.open_results(hostile)["fragile"].values[:, 0] == 1).tolist()


def test_no_name_is_cut_and_the_key_explains_what_is_there(show, mixed, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    out, err = show(mixed)
    assert f"a:{SCRIPT} " in out
    assert "0.102e" in out
    assert all(part in " ".join(err.split()) for part in ["pending: The cell", "only 30 observations", "No room for"])
    assert "grid_limit" not in err


def test_every_format_holds_the_same_table_and_names_stay_text(show, hostile):
    table = results_table(tailpipe.open_results(hostile))
    for kind in ("csv", "json", "parquet"):
        assert show(hostile, "-o", f"new/t.{kind}").out == f"new/t.{kind}\n"
    pd.testing.assert_frame_equal(pd.read_parquet("new/t.parquet"), table)
    records = json.loads(show(hostile, "--json").out)
    assert json.loads(Path("new/t.json").read_bytes()) == records
    printed = pd.read_csv(io.StringIO(show(hostile, "--csv").out))
    pd.testing.assert_frame_equal(pd.read_csv("new/t.csv"), printed)
    assert [row["chi_common"] for row in records] == table["chi_common"].tolist()
    assert printed["chi_common"].tolist() == pytest.approx(table["chi_common"].tolist(), rel=1e-13)
    assert {name for row in records for name in row["pair"].split(":")} == set(HOSTILE)
    assert printed["pair"].tolist() == ["'" * pair.startswith("=") + pair for pair in table["pair"]]
    assert records[0]["window"] == printed["window"][0] == "2003-04-18"


def test_falls_of_prices_are_named_and_shown_as_simple_returns(show):
    prices("AB").to_csv("rates.csv")
    assert main(["run", "rates.csv", "-o", "s.zarr", "--tail", "lower", *QUICK_FLAGS]) == 0
    tailpipe.reselect("s.zarr", pair="A:B", level=0.2)
    cell, (out, err) = tailpipe.open_cell("s.zarr", "A:B"), show("s.zarr")
    assert "{:.3g}%, {:.3g}%".format(*100 * np.expm1(cell["threshold_value"].values)) in out
    assert float(out.splitlines()[1].split()[1].rstrip("%~")) == pytest.approx(100 * cell["chance"].item(1), rel=0.05)
    assert "The tail is falls." in err
    assert "lowest 1%" in err


def test_exceedances_of_pairs_and_groups_share_their_columns(show, mixed):
    cell = tailpipe.open_cell(mixed, "a:b:c")
    out, err = show(mixed, "--exceedances")
    assert f"in {int(cell['n_clusters'])} clusters; extremal index {float(cell['extremal_index']):.2f}" in out
    assert "u:v has no threshold" in err
    show(mixed, "--exceedances", "-o", "rows.parquet")
    rows = pd.read_parquet("rows.parquet")
    np.testing.assert_array_equal(rows[rows["pair"] == "a:b:c"].iloc[:, 2:], tailpipe.exceedances(cell).reset_index())
    assert show(mixed, "--exceedances", "--pair", "u:v", "--json").out == "[]\n"


def test_an_older_store_is_shown_with_the_cure(show):
    shutil.unpack_archive(Path(__file__).parents[1] / "compatibility" / "format-1.zip")
    assert "`tailpipe reselect static.zarr` adds" in show("static.zarr").err
    assert "extremal index 1.00" in show("static.zarr", "--exceedances").out


def test_what_is_missing_is_null_in_json(show, mixed):
    (row,) = json.loads(show(mixed, "--json", "--pair", "u:v").out, parse_constant=pytest.fail)
    assert (row["status"], row["selected_quantile"], row["n_obs"], row["window"]) == ("no_threshold", None, 3000, 2999)


def test_pairs_windows_and_alerts_can_be_chosen(show, rolling):
    results = tailpipe.open_results(rolling)
    last = str(results["window"].sel(window="2005").values[-1])[:10]
    rows = json.loads(show(rolling, "--json", "--pair", "b:c", "--pair", "a:b", "--window", "2005").out)
    assert [(row["pair"], row["window"]) for row in rows] == [("b:c", last), ("a:b", last)]
    assert json.loads(show(rolling, "--alerts", "--json").out) == tailpipe.list_alerts(results)
    assert "a:b tail dependence rose" in show(rolling, "--alerts").out
    assert show(rolling, "--alerts", "--csv", "--window", "2003-05").out.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--pair a:B", "did you mean 'a:b'"),
        ("--alerts", "no rolling windows"),
        ("--alerts --exceedances", "give one of them"),
        ("--csv --json", "give one format"),
        ("--csv -o t.json", "give one format"),
        ("-o t.xlsx", "end its name with"),
        ("-o s3://bucket/t.csv", "a path on this machine"),
        ("-o file/t.csv", "cannot write"),
    ],
)
def test_bad_usage_gets_one_line(show, mixed, tmp_path, words, message):
    (tmp_path / "file").touch()
    out, err = show(mixed, *words.split(), code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_the_input_file_is_not_overwritten(show):
    prices("AB").to_csv("rates.csv")
    assert main(["run", "rates.csv", "-o", "s.zarr", *QUICK_FLAGS]) == 0
    assert "computed from" in show("s.zarr", "-o", "./rates.csv", code=2).err
    assert pd.read_csv("rates.csv").columns.tolist() == ["date", "A", "B"]
