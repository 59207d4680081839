"""A hedge keeps the risk of the complete panel when its legs have holidays."""

import numpy as np
import pytest
import xarray as xr

import tailpipe
from tests.risk.simulated import garch, near

PAIR = garch(900, "AB", rho=0.99)[0].assign(C=garch(900, "C", seed=1)[0]["C"])
BASKET = garch(900)[0].assign(D=lambda table: table.mean(axis=1) + np.random.default_rng(0).normal(0, 7e-4, 900))
BOOKS = {"pair": (PAIR, {"A": 1, "B": -1}), "basket": (BASKET, {"A": 1, "B": 1, "C": 1, "D": -3})}


def with_holidays(returns, spanning=True):
    """Drop 2% of each series' prices, or else of its returns."""
    closed = np.random.default_rng(0).random(returns.shape) < 0.02
    if not spanning:
        return returns.mask(closed)
    return returns.cumsum().mask(closed).apply(lambda prices: prices.dropna().diff()).reindex(returns.index)


@pytest.mark.parametrize(
    ("kind", "spanning"),
    [("pair", True), *(pytest.param(*case, marks=pytest.mark.slow) for case in [("basket", True), ("pair", False)])],
)
def test_a_hedge_has_the_value_at_risk_of_the_complete_panel(kind, spanning):
    returns, book = BOOKS[kind]
    holed, whole = with_holidays(returns, spanning), tailpipe.fit(returns[:700])
    assert float(tailpipe.fit(holed[:700]).risk(book)["var"]) == near(whole.risk(book)["var"], rel=0.1)
    assert float(whole.update(holed).risk(book)["var"]) == near(whole.update(returns).risk(book)["var"], rel=0.1)


def test_a_model_saved_during_a_holiday_knows_what_the_series_has_missed(tmp_path):
    returns, book = PAIR[:502].copy(), BOOKS["pair"][1]
    returns.iloc[500, :2] = -0.04
    holed = returns.copy()
    holed.iloc[500:, 0] = np.nan, returns["A"][500:].sum()
    model = tailpipe.fit(holed[:501])
    risk = tailpipe.load_model(model.save(tmp_path / "model.npz")).update(holed).risk(book)
    xr.testing.assert_identical(risk, model.update(holed).risk(book))
    assert float(risk["var"]) == near(tailpipe.fit(returns).risk(book)["var"], rel=0.1)
