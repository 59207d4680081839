import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.chances.backtest.halves import backtest_cell
from tailpipe.cli import main
from tailpipe.simulate import model
from tests.samples import QUICK, QUICK_FLAGS, prices

PANEL = prices("ABC", 2401)


def joint_count(x, share):
    return int((x.rank(ascending=False) <= int(len(x) * share + 1e-9)).all(axis=1).sum())


def test_each_half_is_predicted_from_the_other_alone():
    scores = tailpipe.backtest(PANEL, tail="lower", **QUICK).sel(pair="A:C", share=0.01).squeeze()
    returns = np.log(PANEL / PANEL.shift())[["A", "C"]].dropna()
    halves = [returns[np.arange(2400) // 20 % 2 == half] for half in (0, 1)]
    assert scores["seen"].values.tolist() == [joint_count(-half, 0.01) for half in halves]
    assert scores["predicted"].sel(estimator="counting").values == pytest.approx(scores["seen"].values[::-1])
    for half, other in enumerate(halves[::-1]):
        cell = tailpipe.select_threshold(other, tail="lower", **QUICK).sel(marginal_quantile=0.99)
        ours = scores["predicted"].sel(estimator=["tailpipe", "never_fades"])[half]
        np.testing.assert_allclose(ours, [1200 * cell["chance"], 1200 * cell["joint_probability"]])


def test_the_true_copula_scores_well_and_a_wrong_one_badly():
    x = model("t-copula:nu=3,rho=0.3,dim=5").sample(6000, 1)
    scores = tailpipe.backtest(x, **QUICK).sel(share=0.01)
    assert float(scores["ratio"].sel(estimator="t")) == pytest.approx(1, abs=0.2)
    assert scores["ratio"].sel(estimator="gaussian") < 0.4
    seen, predicted = scores["seen"].values, scores["predicted"].sel(estimator="t").values
    deviance = 2 * (seen * np.log(seen / predicted) - seen + predicted)
    assert float(scores["deviance"].sel(estimator="t")) == pytest.approx(deviance.mean())


@pytest.mark.slow
def test_worker_processes_give_the_same_scores():
    xr.testing.assert_equal(tailpipe.backtest(PANEL, workers=2, **QUICK), tailpipe.backtest(PANEL, **QUICK))


def test_the_command_writes_a_table_json_and_a_figure_and_a_bad_pair_stops_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PANEL.rename(columns={"A": "=A"}).assign(PEG=1.0).to_csv("rates.csv")
    assert main(["backtest", "rates.csv", "--pairs", "=A:B,B:PEG,=A:B:C", *QUICK_FLAGS]) == 0
    out = capsys.readouterr().out
    assert all(part in out for part in ["2 cells, fitted", "Gaussian copula", "Left out 1 cell: B:PEG (PEG has one"])
    assert {path.name for path in Path("backtest").iterdir()} == {
        "calibration.png",
        "counts.csv",
        "scores.csv",
        "scores.json",
    }
    counts = pd.read_csv("backtest/counts.csv")
    assert set(counts["pair"]) == {"'=A:B", "'=A:B:C"}
    assert main(["backtest", "rates.csv", "--pairs", "=A:B,=A:B:C", "-o", "run.zarr", "--json", *QUICK_FLAGS]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads(Path("run-backtest/scores.json").read_text())
    (ours,) = (row for row in record["scores"] if (row["share"], row["estimator"]) == (0.01, "tailpipe"))
    assert ours["ratio"] == pytest.approx(np.divide(*counts[counts["share"] == 0.01][["tailpipe", "seen"]].sum()))
    assert main(["backtest", "rates.csv", "--pairs", "B:PEG"]) == main(["backtest", "rates.csv", "--shard", "0/2"]) == 2


def test_a_cell_that_raises_an_error_does_not_stop_the_others(monkeypatch):
    def fail_for_a_and_b(cell, *settings):
        if [series.name for series in cell] == ["A", "B"]:
            raise ZeroDivisionError("planted")
        return backtest_cell(cell, *settings)

    expected = tailpipe.backtest(PANEL, pairs="A:C,B:C", preset="analytic")
    monkeypatch.setattr("tailpipe.chances.backtest.api.backtest_cell", fail_for_a_and_b)
    scores = tailpipe.backtest(PANEL, preset="analytic")
    assert "planted" in scores["note"].sel(pair="A:B").item()
    xr.testing.assert_allclose(scores.drop_sel(pair="A:B"), expected)
