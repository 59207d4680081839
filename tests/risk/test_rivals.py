"""The rivals know the hour of the week, as the model does."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tailpipe.risk.backtest.rivals import Rivals


@pytest.mark.parametrize(("hour", "horizon", "variance"), [(13, 1, 1), (14, 1, 9), (13, 3, 11), (2, 3, 3)])
def test_every_rival_allows_for_a_busy_hour(hour, horizon, variance):
    hours = pd.date_range("2020-01-06", periods=24 * 120, freq="h", unit="ns")
    moves = np.where(hours.hour == 14, 3, 1)[:, None] * np.random.default_rng(0).standard_normal((len(hours), 2))
    rivals = [Rivals(moves, moves[:, :1], 24 * day + hour, hours.to_numpy()) for day in range(110, 118, 2)]
    var = np.mean([rival.risks(np.array([[1.0, 0]]), 0.05, horizon)[0, :, 0] for rival in rivals], axis=0)
    assert var == pytest.approx([stats.norm.isf(0.05) * variance**0.5] * 4, rel=0.2)
    question = np.arange(2), np.array([-1, -1]), np.array([[-1.0, -1.0]]), np.array([[0, 1]])
    chances = np.mean([rival.pair_probabilities(*question)[0, 0] for rival in rivals], axis=0)
    assert chances == pytest.approx([stats.norm.sf(1 / 3 if hour == 14 else 1) ** 2] * 4, rel=0.5)
