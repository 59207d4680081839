import json

import numpy as np
import pytest

import tailpipe
from tailpipe.cli import main
from tests.samples import QUICK, prices

PANEL = prices(["A", "B=X", "C"], 1500)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("chance") / "s.zarr"
    tailpipe.run(PANEL, path, tail="lower", window=1000, step=500, **QUICK)
    return path


@pytest.fixture
def ask(store, capsys):
    def ask(question, code=0):
        capsys.readouterr()
        assert main(["chance", str(store), *question.split()]) == code
        return capsys.readouterr()

    return ask


def test_a_percentage_is_a_simple_return_and_members_come_in_any_order(ask, store):
    answer = json.loads(ask("B=X=-2% A=-3% --json").out)
    cell = tailpipe.open_cell(store, "A:B=X")
    expected = tailpipe.chance(cell, {"A": np.log(0.97), "B=X": np.log(0.98)})
    assert [answer[name] for name in ("probability", "lower", "upper")] == pytest.approx(
        [float(expected[name]) for name in ("probability", "lower", "upper")]
    )
    moves = PANEL[500:].pct_change()
    assert answer["observed"] == ((moves["A"] <= -0.03) & (moves["B=X"] <= -0.02)).sum() > 0
    assert answer["return_years"] == pytest.approx(answer["return_period"] / 261, rel=0.01)
    assert ask("A=-3% B=X=-2%").out.startswith("A falls 3% or more and B=X falls 2% or more:\n  Chance ")


def test_quantiles_windows_conditions_and_groups_that_were_not_run(ask, store):
    first = json.loads(ask("C A --quantile 0.99 --window 2005 --json").out)
    stored = tailpipe.open_results(store)["chance"].sel(pair="A:C", marginal_quantile=0.99)[0]
    assert first["probability"] == pytest.approx(float(stored))
    three = json.loads(ask("C=-1% A=-1% --given B=X=-1% --json").out)
    moves = PANEL[500:].pct_change() <= -0.01
    assert (three["observed"], three["out_of"]) == (moves.all(axis=1).sum(), moves["B=X"].sum())
    assert three["lower"] < three["observed"] / three["out_of"] < three["upper"]
    assert "selected just now" in three["note"]


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("A=-3%", "two or more series"),
        ("A=-3% A=-2%", "each once"),
        ("A C", "add --quantile"),
        ("A=-3% D=-3%", "unknown series 'D'"),
        ("A=-3 C=-3", "write -3%"),
        ("A=-100% C=-3%", "less than 100%"),
        ("A=-3% C=much", "limit of C cannot be"),
        ("A=-3% C=-3% --quantile 0.99", "applies to none"),
        ("A=-3% C=-3% --window 1990", "no window ends"),
    ],
)
def test_a_bad_question_gets_one_line(ask, question, message):
    out, err = ask(question, code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_the_pound_and_the_australian_dollar_both_falling_two_percent(tmp_path, capsys):
    tailpipe.run("ecb", tmp_path, base="USD", pairs="GBP:AUD", tail="lower", end=2025)
    assert main(["chance", str(tmp_path), "AUD=-2%", "GBP=-2%", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["observed"] == 8
    assert answer["lower"] < 8 / answer["out_of"] < answer["upper"]
    assert 4 < answer["probability"] * answer["out_of"] < 14  # what Poisson noise allows around 8
