"""All of a model's answers come from one law, use no later row, and survive odd series."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tests.risk.simulated import garch, near

RETURNS = garch(1200, "CABD")[0]
BOOK = {"A": 0.5, "B": 0.8, "C": -0.4}


@pytest.fixture(scope="module")
def model():
    return tailpipe.fit(RETURNS[:1100])


def answers(model):
    return [model.chance({"A": -0.02, "B": -0.02}), model.risk(BOOK, horizon=2), model.sample(20)]


def assert_same(first, second):
    for ours, theirs in zip(answers(first), answers(second), strict=True):
        xr.testing.assert_identical(ours, theirs)


@pytest.mark.parametrize("horizon", [1, 3])
def test_chances_obey_the_rules_of_probability(model, horizon):
    def chance(limits, **options):
        return float(model.chance(limits, horizon=horizon, **options)["probability"])

    a, b, c = {"A": -0.02}, {"B": -0.015}, {"C": "<0.01"}
    assert chance(a) == pytest.approx(chance(a | b) + chance(a | {"B": ">-0.015"}))
    assert chance(a | b, at_least=1) == pytest.approx(chance(a) + chance(b) - chance(a | b))
    assert chance(a, given=b | c) * chance(b | c) == pytest.approx(chance(a | b | c))
    assert sum(chance(a | b | c, at_least=k) for k in (1, 2, 3)) == pytest.approx(chance(a) + chance(b) + chance(c))
    assert chance(b | a) == chance(a | b)
    falling = [chance({"A": -size} | b) for size in np.linspace(0.001, 0.12, 12)]
    assert (np.diff(falling) < 0).all()
    assert falling[-1] > 0


@pytest.mark.parametrize("horizon", [1, 3])
def test_risk_chance_and_samples_agree(model, horizon):
    var = float(model.risk({"A": 1}, horizon=horizon)["var"])
    assert float(model.chance({"A": np.log1p(-var)}, horizon=horizon)["probability"]) == pytest.approx(0.01, rel=0.03)
    for given in None, {"D": -0.02}:
        paths = model.sample(60_000, horizon, given, seed=1)
        totals = (paths.sum("step") if horizon > 1 else paths).to_pandas()
        losses = -np.expm1(totals[list(BOOK)]) @ pd.Series(BOOK)
        risk = model.risk(BOOK, 0.975, horizon, given)
        assert float(risk["var"]) == pytest.approx(losses.quantile(0.975), rel=0.04)
        assert float(risk["es"]) == pytest.approx(losses[losses > losses.quantile(0.975)].mean(), rel=0.05)
    assert totals["D"].max() <= -0.02 + 1e-6
    assert [risk["book_return_lower"].item(), risk["book_return_upper"].item()] == near(
        -losses.quantile([0.95, 0.05]), rel=0.1
    )
    assert float(risk["move"].sel(series="B")) == pytest.approx(np.expm1(totals["B"]).mean(), rel=0.03)


@pytest.mark.parametrize("options", [{}, {"horizon": 3}, {"given": {"D": "-2%"}}, {"quantile": 0.9}])
def test_contributions_sum_to_the_total_and_are_the_slopes_of_the_shortfall(model, options):
    risk = model.risk(BOOK, **options)
    assert [risk[name].sum().item() for name in ("contribution", "var_contribution")] == near([risk["es"], risk["var"]])
    slope = (model.risk(BOOK | {"C": -0.4004}, **options)["es"] - risk["es"]) / 0.001
    assert float(risk["contribution"].sel(series="C")) == pytest.approx(float(slope), rel=0.02)
    assert risk["es"] <= sum(model.risk({name: weight}, **options)["es"] for name, weight in BOOK.items())
    assert float(model.risk({name: 1e6 * w for name, w in BOOK.items()}, **options)["var"]) == near(1e6 * risk["var"])


def test_rows_after_the_date_change_nothing(model):
    changed = RETURNS.copy()
    changed[1100:] = 5.0
    assert_same(model, tailpipe.fit(changed, RETURNS.index[1099]))
    assert model.as_of == str(RETURNS.index[1099].date())


def test_the_order_of_the_columns_changes_no_answer(model):
    turned = tailpipe.fit(RETURNS[:1100][list("ABCD")])
    xr.testing.assert_identical(turned.risk(BOOK), model.risk(BOOK))
    assert (turned.series, model.sample(1)["series"].to_numpy().tolist()) == (list("ABCD"), list("CABD"))


def test_an_update_is_the_same_row_by_row_and_leaves_the_old_model(model):
    later, before = RETURNS[1100:1104].copy(), model.risk(BOOK)
    later.iloc[1, 2] = np.nan
    stepped = model.update(later[:1]).update(later.iloc[1].dropna()).update(later[list("DBAC")])
    assert_same(stepped, model.update(pd.concat([RETURNS[1000:1100], later])))
    assert stepped.as_of == str(later.index[-1].date())
    assert_same(model.update(later.to_numpy()[0]), model.update(dict(later.iloc[0])))
    assert model.update(dict.fromkeys("ABCD", -0.06)).risk(BOOK)["var"] > 1.5 * before["var"]
    xr.testing.assert_identical(model.risk(BOOK), before)


def test_one_huge_rise_is_a_shock_and_not_a_price(model):
    shocked = model.update({"A": 0.45})
    assert shocked.risk({"A": 1})["var"] > 3 * model.risk({"A": 1})["var"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [({"A": 0.01, "E": 0.0}, "unknown series 'E'"), ([[0.01, 0.0]], "has 4 series"), ([101.0] * 4, "look like prices")],
)
def test_rows_that_cannot_be_the_model_s_are_refused(model, rows, message):
    with pytest.raises(tailpipe.InputError, match=message):
        model.update(rows)


def test_a_saved_model_is_plain_arrays_and_gives_the_same_answers(model, tmp_path):
    path = model.save(tmp_path / "model")
    loaded = tailpipe.load_model(path)
    assert_same(loaded.update(RETURNS), model.update(RETURNS))
    assert repr(loaded) == model.summary()
    assert all(array.dtype != object for array in np.load(path).values())
    for content in path.read_bytes()[:5000], pickle.dumps({}), b"":
        path.write_bytes(content)
        with pytest.raises(tailpipe.InputError, match="damaged, or not a model file"):
            tailpipe.load_model(path)


def test_a_model_that_has_answered_can_be_sent_to_a_worker(model):
    answers(model)
    assert_same(pickle.loads(pickle.dumps(model)), model)


@pytest.mark.parametrize("volatility", ["garch", "ewma", "none"])
def test_odd_series_are_named_and_give_no_nan(volatility, caplog):
    table, rows = RETURNS[:600].copy(), np.arange(600)
    table["twin"], table["flat"], table["peg"] = table["A"], 0.0, np.where(rows % 97 == 5, 0.001, 0)
    table["young"], table["dead"] = table["B"].where(rows > 560) + 0.001, table["C"][::-1].to_numpy()
    table.iloc[300:, -1], table.iloc[-20:, 2], table.iloc[-30:, 3] = np.nan, np.nan, 0
    model = tailpipe.fit(table, volatility=volatility)
    for note in (
        "twin repeats A",
        "flat never moves",
        "peg hardly moves",
        "young has only 39",
        "D has not changed for 30",
    ):
        assert note in caplog.text
    assert "B has had no value for 20 time steps: stale" in model.risk({"B": 1})["note"].item()
    for horizon in 1, 2:
        risk = model.risk(dict.fromkeys(model.series, 0.1), horizon=horizon, given={"A": -0.01})
        assert not any(variable.isnull().any() for variable in risk.values())
        assert float(model.risk({"flat": 1}, horizon=horizon)["es"]) == 0
        assert model.risk({"A": 1, "twin": -1}, horizon=horizon)["var"] < 0.02 * model.risk({"A": 1})["var"]
        assert model.sample(100, horizon).notnull().all()
    assert float(model.chance({"flat": -0.001, "A": -0.5}, at_least=1)["probability"]) < 1e-5
    assert float(model.chance({"flat": "q0.99"})["probability"]) == 0
    with pytest.raises(tailpipe.InputError, match="zero joint probability"):
        model.chance({"A": -0.01}, given={"flat": -0.001})
    with pytest.raises(tailpipe.InputError, match="dead has had no value for 300 time steps; leave it out"):
        model.risk({"A": 1, "dead": 1})


def test_one_series_and_more_series_than_rows_are_both_fitted():
    assert tailpipe.fit(RETURNS["A"]).risk({"A": 1})["var"] > 0
    wide = 0.01 * np.random.default_rng(0).standard_normal((110, 120))
    model = tailpipe.fit(wide, volatility="none")
    assert float(model.risk(dict.fromkeys(model.series, 1))["var"]) == pytest.approx(2.33 * 0.01 * 120**0.5, rel=0.3)


def test_moves_in_per_cent_are_added_up_as_they_are(model):
    in_percent = tailpipe.fit(100 * RETURNS[:1100])
    assert float(in_percent.chance({"A": -2})["probability"]) == near(model.chance({"A": -0.02})["probability"], 0.01)
    assert float(in_percent.risk({"A": 1})["var"]) == near(-100 * np.log1p(-model.risk({"A": 1})["var"]), 0.01)


def test_basis_points_are_refused_where_moves_may_be_returns_or_changes_of_yields(tmp_path):
    yields = (4 + 4 * RETURNS.cumsum()).set_axis(pd.bdate_range("2020", periods=len(RETURNS)))
    guessed, told = tailpipe.fit(yields.diff()), tailpipe.fit(yields, values="changes")
    for model in guessed, tailpipe.load_model(guessed.save(tmp_path / "model.npz")):
        with pytest.raises(tailpipe.InputError, match='values="changes"'):
            model.chance({"A": "+10bp"})
    assert float(told.chance({"A": "+10bp"})["probability"]) == near(guessed.chance({"A": 0.1})["probability"], 0.01)
