"""`fit_tail` and `tailpipe tail` as users meet them: bad input, no threshold, the summary and the figure."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import tailpipe
from tailpipe.cli import main
from tailpipe.simulate import model
from tests.samples import QUICK_FLAGS, prices

DATA = pd.DataFrame(model("logistic:gamma=0.5").sample(1000), columns=["A", "B"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tailpipe.fit_tail(DATA[:60]), "too few observations: the 2 series have 60"),
        (lambda: tailpipe.fit_tail(DATA.assign(B=1.0)), "B has one and the same value"),
        (lambda: tailpipe.fit_tail(DATA[["A"]]), "two or more"),
        (lambda: tailpipe.fit_tail(model("logistic:dim=51").sample(1000)), "2 to 50 series, not 51"),
        (lambda: tailpipe.fit_tail(DATA, level=0.001), "`level` cannot be 0.001: give 0.005 to 0.5"),
        (lambda: tailpipe.fit_tail(DATA, level="high"), "`level` cannot be 'high'"),
        (lambda: tailpipe.fit_tail(DATA).cdf([0.5, 1.5]), "from 0 to 1"),
        (lambda: tailpipe.fit_tail(DATA).cdf(0.5, member="a"), "did you mean 'A'"),
        (lambda: tailpipe.fit_tail(DATA).pickands(0.5, "A"), "two different members"),
        (lambda: tailpipe.fit_tail(DATA).sample(0), "cannot draw 0 rows"),
        (lambda: tailpipe.fit_tail(DATA).probability({"A": 5}), "must be a function"),
        (lambda: tailpipe.fit_tail(DATA).probability(lambda rows: rows > 5), r"shape \(1000, 2\)"),
        (lambda: tailpipe.fit_tail(DATA).probability(lambda rows: True), r"shape \(\)"),
        (lambda: tailpipe.fit_tail(DATA).probability(lambda rows: rows["A"]), "float64 values"),
        (lambda: tailpipe.fit_tail(DATA).probability(lambda rows: rows["C"] > 5), "unknown member 'C'"),
        (lambda: tailpipe.select_threshold(DATA, statistic=max, preset="analytic"), "needs random subsamples"),
        (lambda: tailpipe.select_threshold(DATA, statistic=np.add), "must return one finite number"),
    ],
)
def test_bad_input_gets_one_clear_message(call, message):
    with pytest.raises(tailpipe.InputError, match=message) as error:
        call()
    assert "\n" not in str(error.value)


def test_without_a_threshold_it_says_why_and_what_to_try():
    with pytest.raises(tailpipe.InputError, match=r"direction depends on size; .*level=0.05"):
        tailpipe.fit_tail(model("not-regularly-varying").sample(20_000), margins="none")
    floods = model("logistic:gamma=0.5").sample(2000, 1).repeat(8, axis=0) * np.linspace(1, 1.01, 16_000)[:, None]
    cell = tailpipe.select_threshold(floods, preset="analytic")
    assert cell["status_name"] == "no_threshold"
    with pytest.raises(tailpipe.InputError, match=r"come in clusters.*try decluster=\d+, with which"):
        tailpipe.fit_tail(cell)
    assert "try decluster=5" in tailpipe.fit_tail(cell, level=0.05).summary()
    assert "decluster" not in tailpipe.fit_tail(cell, decluster=10).summary()


def test_identical_series_are_extreme_together():
    tail = tailpipe.fit_tail(DATA.assign(B=2 * DATA["A"]))
    assert tail.faces().values.tolist() == [[("A", "B"), 1]]
    np.testing.assert_allclose(tail.cdf([0.48, 0.52])["estimate"], [0, 1], atol=1e-6)
    np.testing.assert_allclose(tail.pickands(0.5)["estimate"], 0.5, atol=1e-3)


def test_a_users_statistic_gives_the_path():
    x, quick = model("known-threshold").sample(3000, 1), {"margins": "none", "levels": "0.05:0.5:12"}
    quick |= {"replicates": 48, "null_draws": 48}
    own = tailpipe.select_threshold(x, statistic=tailpipe.distance_covariance_sqr, **quick)
    built_in = tailpipe.select_threshold(x, **quick | {"replicates": 512, "null_draws": 512})
    assert abs(own["mean_pvalue"] - built_in["mean_pvalue"]).mean() < 0.06
    assert own["mean_pvalue"][-1] < 0.3 < own["mean_pvalue"][:3].mean()
    blind = tailpipe.select_threshold(x, statistic=lambda radii, angles: 1.0, **quick)
    assert (blind["mean_pvalue"] == 0.5).all() and blind["status_name"] == "grid_limit"
    spread = tailpipe.fit_tail(x, statistic=lambda radii, angles: spearmanr(radii, abs(angles - 0.5))[0], **quick)
    assert 0.08 < spread.level < 0.3


def test_names_stay_text_in_the_notebook_and_the_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = pd.DataFrame(model("logistic:dim=3").sample(1500), columns=["<b>", "$x$", "C"])
    assert "&lt;b&gt;" in (page := tailpipe.fit_tail(data)._repr_html_()) and "<b>" not in page
    data.to_csv("data.csv", index=False)
    assert main(["tail", "data.csv", "--values", "raw", "-o", "tail.svg"]) == 0
    texts = [element.text for element in ElementTree.parse("tail.svg").iterfind(".//{*}text")]
    assert texts.count("$x$") == 2 and {"90% band", "Extreme together", "Shares of the extremes"} <= set(texts)


def test_a_file_a_store_and_python_give_one_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (table := prices("ABC", 1500)).to_csv("prices.csv")
    assert main(["run", "prices.csv", "--tail", "lower", "-o", "s.zarr", *QUICK_FLAGS]) == 0
    tail = tailpipe.fit_tail(np.log(table[["C", "A"]]).diff(), tail="lower")
    for words in ["prices.csv", "C", "A", "--tail", "lower"], ["s.zarr", "C:A"]:
        capsys.readouterr()
        assert main(["tail", *words, "--json"]) == 0
        record = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert (record["members"], record["level"]) == (["C", "A"], tail.level)
        np.testing.assert_allclose(record["cdf"]["upper"], tail.cdf()["upper"], atol=1e-6)
    for words, message in (
        (["A", "D"], "unknown series"),
        (["A", "A"], "twice"),
        (["A", "B", "--base", "A"], "drop --base"),
    ):
        assert main(["tail", "s.zarr", *words]) == 2
        assert message in capsys.readouterr().err
