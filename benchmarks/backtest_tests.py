"""Measure the size and power of the backtest's test of ES, and its rate of exceedances around holidays."""

import numpy as np
from scipy import stats

import tailpipe
from tailpipe.risk.backtest.scores import shortfall_pvalue

RUNS = 500


def shortfall_test():
    """Print how often the test rejects at 5% a true ES, and an ES that is a fifth too low."""
    random = np.random.default_rng(35)
    for name, law in {"normal": stats.norm(), "t6": stats.t(6), "t3": stats.t(3)}.items():
        es = law.expect(lb=law.isf(0.01), conditional=True)
        for count in 5, 10, 25, 100:
            ratios = law.isf(0.01 * random.random((RUNS, count))) / es
            size, power = (np.mean([shortfall_pvalue(run / part - 1) < 0.05 for run in ratios]) for part in (1, 0.8))
            old = np.mean(abs(ratios.mean(axis=1) - 1) / stats.sem(ratios, axis=1) > 1.96)
            print(f"{name}, {count} exceedances: size {size:.1%} (two-sided normal test {old:.1%}), power {power:.0%}")


def holidays():
    """Print each forecaster's exceedances on or after a holiday, for a hedge whose legs each miss 2% of days."""
    random = np.random.default_rng(35)
    levels = stats.multivariate_t(shape=[[1, 0.95], [0.95, 1]], df=6).rvs(2500, random).cumsum(axis=0) / 100
    is_missing = random.random(levels.shape) < 0.02
    prices = np.where(is_missing, np.nan, np.exp(levels))
    scores = tailpipe.backtest_forward(prices, values="prices", weights={"column1": 1, "column2": -1}).isel(book=0)
    rows, is_holiday = scores["time"].to_numpy()[1:] - scores["time"].to_numpy()[-1] - 1, is_missing.any(axis=1)
    near = (scores["loss"] > scores["var"])[1:][is_holiday[rows] | is_holiday[rows - 1]]
    print(f"Of {len(near)} days on or after a holiday:", near.sum("time").to_series().to_dict())
    print("Of all days:", scores["passed"].to_series().round(4).to_dict())


if __name__ == "__main__":
    shortfall_test()
    holidays()
