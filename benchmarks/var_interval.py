"""Measure how often the 90% intervals of VaR and ES hold the true values, on simulated markets.

python -m benchmarks.var_interval            # the held-out models, which were named before any tuning
python -m benchmarks.var_interval --tune     # the tuning models, with other values of the constants

The rival resamples the standardised residuals of the book's own GJR-GARCH, and takes its volatility as known.
"""

import argparse
import logging
from itertools import product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import tailpipe
from tailpipe.risk import interval
from tailpipe.risk.model.volatility import Variances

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
# Each question is a quantile, a horizon, and the fall of the last series that is given, if any.
QUESTIONS = {
    "99%": (0.99, 1, None),
    "95%": (0.95, 1, None),
    "99.9%": (0.999, 1, None),
    "99%, 10 days": (0.99, 10, None),
    "95%, stressed": (0.95, 1, -0.015),
}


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


def rival(returns, quantile):
    """Return the ends of the intervals of VaR and ES from a bootstrap of the book's standardised residuals."""
    variances, after = Variances.fit(returns[:, None], "plain").past(returns[:, None])
    losses = -returns * np.sqrt(after.next[0] / variances[:, 0])
    resamples = np.sort(np.random.default_rng(0).choice(losses, (200, len(losses))))
    tails = resamples[:, int(quantile * len(losses)) :]
    return np.quantile([tails[:, 0], tails.mean(axis=1)], [0.05, 0.95], axis=1).T


def answers(market, rows, samples, seed):
    """Yield a record of each sample, book and question, with the true and the estimated VaR and ES."""
    panels, state = simulate(market, rows, samples, seed)
    names, factors = list("ABCD"), interval.PastLosses.factors
    for sample, returns in enumerate(panels):
        model = tailpipe.fit(pd.DataFrame(returns, columns=names))
        futures = {horizon: future(market, state, sample, horizon) for horizon in (1, 10)}
        for (book, weights), (question, (quantile, horizon, fall)) in product(BOOKS.items(), QUESTIONS.items()):
            moves = futures[horizon]
            losses = -(moves if fall is None else moves[moves[:, -1] < fall]) @ weights
            if len(losses) < 1000:
                continue
            with patch.object(interval.PastLosses, "factors", autospec=True, side_effect=factors) as spy:
                risk = model.risk(
                    dict(zip(names, weights, strict=True)), quantile, horizon, fall and {"D": np.log1p(fall)}
                )
            var, ends = np.quantile(losses, quantile), [[f"{name}_lower", f"{name}_upper"] for name in ("var", "es")]
            yield {
                "rows": rows,
                "book": book,
                "question": question,
                "truth": np.array([var, losses[losses >= var].mean()]),
                "estimate": np.array([risk["var"], risk["es"]]),
                "tailpipe": np.array([[risk[name] for name in pair] for pair in ends]),
                "rival": rival(np.expm1(returns) @ weights, quantile) if (horizon, fall) == (1, None) else None,
                "arguments": spy.call_args.args,
            }


def coverage(table):
    """Return how often each method's intervals hold the VaR and the ES, and their mean width over the VaR."""
    figures = {}
    for method in "tailpipe", "rival":
        if len(known := table.dropna(subset=method)):
            ends, truth = np.stack(known[method]), np.stack(known["truth"])
            holds = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0)
            width = np.mean(np.diff(ends[:, 0]).ravel() / truth[:, 0])
            figures |= {(method, "VaR"): holds[0], (method, "ES"): holds[1], (method, "width"): width}
    return pd.Series(figures)


def tune(table):
    """Print the best constants by Winkler's interval score, on a log scale."""
    errors, scores = np.log(np.stack(table["truth"] / table["estimate"])), {}
    for constants in product((0.125, 0.25, 0.5, 1), (0, 0.5, 0.75, 1), (0.03, 0.04, 0.05, 0.06)):
        ends = np.log([past.factors(*question, interval.Tuning(*constants)) for past, *question in table["arguments"]])
        misses = np.maximum(ends[..., 0] - errors, 0) + np.maximum(errors - ends[..., 1], 0)
        scores[constants] = np.mean(np.diff(ends)[..., 0] + 20 * misses)
    print(pd.Series(scores).rename_axis(interval.Tuning._fields).nsmallest(8))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--samples", type=int, default=50, help="of each market and length")
    args = parser.parse_args()
    logging.disable()
    markets, seed = (TUNING, SEEDS["tuning"]) if args.tune else (HELD_OUT, SEEDS["held out"])
    table = pd.DataFrame(
        record | {"market": name}
        for (number, name), rows in product(enumerate(markets), (500, 2500))
        for record in answers(markets[name], rows, args.samples, seed + 10 * number + rows)
    )
    usual = table[table["question"] == "99%"]
    for part, by in (usual, "market"), (usual, "rows"), (usual, "book"), (table, "question"):
        print(pd.DataFrame({key: coverage(rows) for key, rows in part.groupby(by)}).T.round(2), end="\n\n")
    if args.tune:
        tune(table)


if __name__ == "__main__":
    main()
