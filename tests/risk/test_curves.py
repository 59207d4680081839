"""A yield curve's nearly collinear series, and noise in its early years, do not inflate its joint tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailpipe
from tests.risk.simulated import garch, near

ROWS, SCALE = 2000, 0.05


def curve_changes(early_spikes=0.0):
    """Return changes of six yields in points: one Student t factor, and small kinks with far heavier tails."""
    random = np.random.default_rng(0)
    level, kinks = random.standard_t(6, (ROWS, 1)), 0.02 * random.standard_t(2, (ROWS, 6))
    spikes = (random.random((ROWS, 1)) < early_spikes) * random.normal(0, 12, (ROWS, 1))
    spikes[ROWS // 2 :] = 0
    return pd.DataFrame(SCALE * (level + kinks + spikes), pd.bdate_range("2001", periods=ROWS), list("ABCDEF"))


@pytest.mark.parametrize("early_spikes", [0, 0.03])
def test_a_far_joint_fall_has_about_the_factor_s_probability(early_spikes):
    model = tailpipe.fit(curve_changes(early_spikes).cumsum(), values="changes")
    limit = stats.t(6).ppf(0.002) * np.sqrt(4 / 6) * model.parameters["volatility"]
    assert float(model.chance(dict(limit[["A", "F"]]))["probability"]) == pytest.approx(0.002, rel=0.4)
    assert "as the series form a curve" in model.summary()


@pytest.mark.parametrize("values", ["changes", "raw"])
def test_points_and_basis_points_give_the_same_answer(values):
    table = curve_changes()[:600].round(2)
    table = (4 + table.cumsum()).round(2) if values == "changes" else table
    points, basis_points = (tailpipe.fit(unit * table, values=values).risk({"A": 1, "F": 2}) for unit in (1, 100))
    assert [100 * points[name].item() for name in ("var", "es")] == near(
        [basis_points["var"], basis_points["es"]], 1e-3
    )


def test_correlated_stocks_are_no_curve():
    assert "generalised Pareto" in tailpipe.fit(garch(400, "ABCD", rho=0.8)[0]).summary()


def test_skewed_changes_keep_their_own_margins():
    random = np.random.default_rng(0)
    rises = pd.DataFrame(random.exponential(1, (2500, 1)) + random.normal(-1, 0.1, (2500, 2)), columns=["A", "B"])
    curve, ordinary = tailpipe.fit(rises.cumsum(), values="changes"), tailpipe.fit(rises, values="raw")
    assert ["form a curve" in model.summary() for model in (curve, ordinary)] == [True, False]
    assert float(curve.risk({"A": -1})["var"]) == near(ordinary.risk({"A": -1})["var"], rel=0.04)
