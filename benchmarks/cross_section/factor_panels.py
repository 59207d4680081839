"""Simulated panels with a market factor and sectors, and the cost of a function on a store."""

import numpy as np
from scipy.signal import lfilter

NO_SECTOR = -1


def sectors_of(*sizes, alone=0):
    """Return each series' sector, for sectors of these sizes and some series that belong to none."""
    return np.append(np.repeat(np.arange(len(sizes)), sizes), np.full(alone, NO_SECTOR)).astype(int)


def shocks(rng, family, rows, market, sectors, strength):
    """Return (series, time) values with independent rows. `market` and `strength` are loadings on the two factors."""
    count, groups = len(sectors), sectors.max(initial=0) + 1
    market, sector = np.broadcast_to(market, count)[:, None], np.where(sectors == NO_SECTOR, 0, strength)[:, None]
    own, shape = np.sqrt(1 - market**2 - sector**2), (1 + groups + count, rows)
    if family == "max-linear":
        draws = 1 / rng.standard_exponential(shape)
        parts = [market**2 * draws[0], sector**2 * draws[1 + sectors], own**2 * draws[-count:]]
        return np.log(np.max(parts, axis=0))
    if family == "additive t":
        draws = rng.standard_t(3, shape)
    elif family == "skewed":
        draws = rng.standard_gamma(1.5, shape) - 1.5
    else:
        draws = rng.standard_normal(shape)
    values = market * draws[0] + sector * draws[1 + sectors] + own * draws[-count:]
    return values / np.sqrt(rng.chisquare(4, rows) / 2) if family == "t copula" else values


def garch_volatility(drivers, news, memory):
    """Return the volatility of GARCH(1,1) processes with these (series, time) innovations."""
    growth = news * drivers.T**2 / drivers.var(axis=1) + memory
    variances = np.ones_like(growth)
    for step in range(1, len(growth)):
        variances[step] = 1 - news - memory + growth[step - 1] * variances[step - 1]
    return np.sqrt(variances.T)


def in_time(rng, dynamics, values, sectors):
    """Give independent rows a stationary dependence in time."""
    rows = values.shape[1]

    def log_ar(count, memory, spread):
        noise = rng.standard_normal((count, rows + 1000)) * spread * np.sqrt(1 - memory**2)
        return np.exp(lfilter([1], [1, -memory], noise)[:, 1000:])

    match dynamics:
        case "independent":
            return values
        case "own GARCH":
            return values * garch_volatility(values, 0.08, 0.9)
        case "common GARCH":
            return values * garch_volatility(values.mean(axis=0, keepdims=True), 0.09, 0.9)
        case "common volatility 0.98":
            return values * log_ar(1, 0.98, 0.5)
        case "common volatility 0.995":
            return values * log_ar(1, 0.995, 0.5)
        case "sector volatility":
            return values * log_ar(sectors.max() + 2, 0.98, 0.5)[sectors]
        case "regimes":  # calm for 200 rows on average, and 2.5 times as volatile for 50
            lengths = rng.geometric([1 / 200, 1 / 50], (rows, 2)).ravel()[:400]
            return values * np.repeat(np.tile([1, 2.5], 200), lengths)[500 : 500 + rows]
        case "autoregressive":
            return lfilter([1], [1, -0.7], values)
        case "moving maxima":
            return np.max([np.roll(values, lag, axis=1) for lag in range(4)], axis=0)
        case "rounded":
            return np.round(values * 8)
    raise ValueError(dynamics)


def made_ragged(rng, values):
    """Let half of the series start late, and drop 1% of all values."""
    count, rows = values.shape
    starts = rng.integers(0.6 * rows, size=count) * (rng.random(count) < 0.5)
    return np.where((np.arange(rows) < starts[:, None]) | (rng.random(values.shape) < 0.01), np.nan, values)
