"""Returns from a known model: GJR-GARCH margins on a Student t, with a correlation that may move."""

import numpy as np
import pandas as pd
import pytest

TERMS = {"constant": 0.02, "rise": 0.03, "fall": 0.11, "memory": 0.91}


def garch(rows, names="ABC", rho=0.5, freedom=6, seed=0, news=0.0, memory=0.0):
    """Return the daily log returns, and each series' true volatility in the next row."""
    random, count = np.random.default_rng(seed), len(names)
    moments = target = np.full((count, count), rho) + (1 - rho) * np.eye(count)
    draws = random.standard_normal((rows, count)) * np.sqrt((freedom - 2) / random.chisquare(freedom, (rows, 1)))
    variance, returns, root = np.ones(count), np.empty((rows, count)), np.linalg.cholesky(target)
    for row, draw in enumerate(draws):
        score = root @ draw
        move = returns[row] = score * np.sqrt(variance)
        variance = TERMS["constant"] + np.where(move < 0, TERMS["fall"], TERMS["rise"]) * move**2 + 0.91 * variance
        if news:
            moments = (1 - news - memory) * target + news * np.outer(score, score) + memory * moments
            root = np.linalg.cholesky(moments) / np.sqrt(moments.diagonal())[:, None]
    dates = pd.bdate_range("2001-01-01", periods=rows, name="date")
    return pd.DataFrame(returns / 100, dates, list(names)), np.sqrt(variance) / 100


def near(expected, rel=1e-6):
    """Compare like `pytest.approx`, which takes no DataArray."""
    return pytest.approx(np.array(expected, float).tolist(), rel=rel)
