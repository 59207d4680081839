"""The Python functions give what the matching commands print."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.cli import main
from tests.samples import files, prices

PANEL = prices("ABC", 1500)


@pytest.fixture(scope="module", autouse=True)
def data(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("data"))
        PANEL.to_csv("prices.csv")
        tailpipe.run("prices.csv", "whole.zarr", tail="lower", preset="analytic")
        tailpipe.run("prices.csv", "rolling.zarr", tail="lower", preset="analytic", window=1000, step=500)
        yield


@pytest.fixture
def command(capsys):
    def command(line):
        capsys.readouterr()
        assert main(line.split()) == 0
        return capsys.readouterr().out

    return command


def test_chance_from_a_store_uses_the_window_asked_for(command):
    printed = json.loads(command("chance rolling.zarr A=-1% B=-1% --given C=-1% --window 2005 --json"))
    question = "rolling.zarr", {"A": "-1%", "B": "-1%"}, {"C": "-1%"}
    answer = tailpipe.chance(*question, window="2005")
    for name in "probability", "lower", "upper", "observed":
        assert answer[name].item() == printed[name]
    assert answer["observed"] == (PANEL[:1000].pct_change() <= -0.01).all(axis=1).sum()
    assert answer["probability"] != tailpipe.chance(*question)["probability"]


def test_a_return_curve_from_a_store_uses_the_window_asked_for(command):
    printed = pd.read_csv(io.StringIO(command("curve rolling.zarr A C --years 5 --window 2005 --csv")))
    curve = tailpipe.return_curve("rolling.zarr", years=5, members=["A", "C"], window="2005")
    for name in "value", "inner", "outer":
        np.testing.assert_allclose(curve[name].values.ravel(), printed[name], rtol=1e-6)
    assert curve["time"][-1] == PANEL.index[999]


@pytest.mark.parametrize(("source", "method"), [("whole.zarr", "tail_extrapolation"), ("prices.csv", "static_model")])
def test_a_forecast_names_its_long_run_method(command, source, method):
    printed = json.loads(command(f"forecast {source} A=-2% C=-2% --json"))
    answer = tailpipe.forecast(source, {"A": "-2%", "C": "-2%"})
    for name in "probability", "long_run_probability", "observed":
        assert answer[name].item() == pytest.approx(printed[name], rel=1e-9)
    assert answer.attrs["long_run_method"] == printed["long_run_method"] == method


def test_verify_store_names_a_damaged_file_and_changes_nothing(tmp_path):
    store = shutil.copytree("whole.zarr", tmp_path / "s.zarr")
    assert tailpipe.verify_store(store) == {}
    key, content = next(item for item in files(store).items() if item[0].startswith("chi/c"))
    (store / key).write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    damaged = files(store)
    assert list(tailpipe.verify_store(store)) == [key]
    assert files(store) == damaged


def test_estimate_run_matches_a_dry_run_and_roughly_the_real_store(command, tmp_path):
    estimate = tailpipe.estimate_run("prices.csv", tail="lower", preset="analytic", window=1000, step=500)
    printed = command("run prices.csv --tail lower --preset analytic --window 1000 --step 500 --dry-run")
    assert estimate["cells"] == 3 * 2
    assert f"size: {estimate['bytes'] / 1e6:.1f} MB" in printed
    assert f"memory: {estimate['memory'] / 1e9:.1f} GB" in printed
    written = files(shutil.copytree("rolling.zarr", tmp_path / "s.zarr"))
    assert 0.5 < estimate["files"] / len(written) < 2


def test_inspect_input_describes_the_series_asked_for(command):
    report = tailpipe.inspect_input("prices.csv", series="A,C")
    assert json.loads(json.dumps(report)) == json.loads(command("inspect prices.csv --series A,C --json"))
    assert (report["values"], report["rows"]) == ("prices", 1500)
    assert {series["name"]: series["max"] for series in report["series"]} == pytest.approx(
        dict(PANEL[["A", "C"]].max())
    )
