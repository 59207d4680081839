"""Measure how often the 90% intervals of VaR and ES hold the true values, on simulated markets.

python -m benchmarks.var_interval            # the held-out models, which were named before any tuning
python -m benchmarks.var_interval --tune     # the tuning models, with other values of the constants

The rival resamples the standardised residuals of the book's own GJR-GARCH, and takes its volatility as known.
"""

from typing import NamedTuple

import numpy as np

SERIES, DRAWS = 4, 200_000
BOOKS = {"long": [0.25, 0.25, 0.25, 0.25], "hedged": [1, -1, 0, 0], "single": [0, 0, 1, 0]}


class Market(NamedTuple):
    """A market whose next returns have a known distribution."""

    volatility: str  # gjr, egarch, component or constant
    shocks: str  # normal, t5, t8, skewed or factor
    correlation: float
    dcc: float = 0.0  # the weight of the last observation in the correlation


TUNING = {
    "GJR, t8": Market("gjr", "t8", 0.5),
    "GJR, normal, close": Market("gjr", "normal", 0.85),
    "constant, t5": Market("constant", "t5", 0.3),
}
HELD_OUT = {
    "EGARCH, t5": Market("egarch", "t5", 0.6),
    "two components, skewed": Market("component", "skewed", 0.4),
    "GJR, moving correlation": Market("gjr", "t8", 0.7, 0.02),
    "EGARCH, heavy factor": Market("egarch", "factor", 0.5),
}
SEEDS = {"tuning": 0, "held out": 10_000}


def shocks_of(market, correlation, random, count):
    """Draw (sample, series) shocks of mean 0 and variance 1, with each sample's correlation between all series."""
    common, own = random.standard_normal((count, 1)), random.standard_normal((count, SERIES))
    if market.shocks == "factor":
        common = random.standard_t(4, (count, 1)) / np.sqrt(2)
    if market.shocks == "skewed":
        common, own = ((4 - random.gamma(4, size=part.shape)) / 2 for part in (common, own))
    shocks = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    if market.shocks in ("t5", "t8"):
        freedom = int(market.shocks[1])
        shocks *= np.sqrt((freedom - 2) / random.chisquare(freedom, (count, 1)))
    return shocks


class State(NamedTuple):
    """The state of many samples of a market."""

    variance: np.ndarray  # (sample, series), over the long-run variance
    trend: np.ndarray  # the slow component of the variance
    correlation: np.ndarray  # (sample, 1)

    def step(self, market, random):
        """Return the next log returns, and the state after them."""
        variance, trend, correlation = self
        shocks = shocks_of(market, correlation, random, len(variance))
        returns, squares = 0.01 * np.sqrt(variance) * shocks, variance * shocks**2
        if market.volatility == "gjr":
            variance = 0.02 + (0.03 + 0.09 * (shocks < 0)) * squares + 0.905 * variance
        elif market.volatility == "egarch":
            variance = variance**0.98 * np.exp(0.14 * (abs(shocks) - 0.75) - 0.05 * shocks)
        elif market.volatility == "component":
            slow = 0.004 + 0.996 * trend + 0.02 * (squares - variance)
            variance, trend = slow + 0.07 * (squares - trend) + 0.83 * (variance - trend), slow
        together = np.clip((shocks.sum(axis=1) ** 2 / (shocks**2).sum(axis=1) - 1) / (SERIES - 1), 0, 0.98)
        correlation = correlation + market.dcc * (together[:, None] - correlation + (market.correlation - correlation))
        return returns, State(np.maximum(variance, 0.01), trend, correlation)


def simulate(market, rows, samples, seed):
    """Return (sample, row, series) log returns, and the state after them."""
    random, returns = np.random.default_rng(seed), np.empty((samples, rows + 500, SERIES))
    state = State(np.ones((samples, SERIES)), np.ones((samples, SERIES)), np.full((samples, 1), market.correlation))
    for row in range(rows + 500):
        returns[:, row], state = state.step(market, random)
    return returns[:, 500:], state


def future(market, state, sample, horizon):
    """Return many draws of one sample's simple returns over the horizon."""
    state, total = State(*(part[[sample] * (DRAWS // horizon)] for part in state)), 0
    for step in range(horizon):
        returns, state = state.step(market, np.random.default_rng([sample, step]))
        total += returns
    return np.expm1(total)
