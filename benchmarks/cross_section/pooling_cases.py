"""The panels on which pooling is tuned, and those that are held out. They were named before any tuning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import tailpipe
from tailpipe.runs.plan import load_panel
from tailpipe.settings.run import Analysis

SOURCES = ("ftse", "fed", "hourly", "jgb", "us")  # besides the built-in ecb


class Case(NamedTuple):
    """Some series of one source in one period. A slice counts among all the source's series, by name."""

    source: str
    series: str | slice
    start: str | None = None
    end: str | None = None


TUNING = {
    "FTSE A, 1989 to 2001": Case("ftse", slice(0, None, 3), "1989", "2001"),
    "FTSE A, 1995 to 2009": Case("ftse", slice(0, None, 3), "1995", "2009"),
    "ECB A": Case("ecb", "EUR,JPY,AUD,SEK,PLN,ZAR,KRW,SGD,DKK,HKD", end="2025"),
    "Fed, 1981 to 1998": Case("fed", slice(None), "1981", "1998"),
    "US yields": Case("us", slice(None)),
}
HELD_OUT = {
    "FTSE B, 2002 to 2015": Case("ftse", slice(1, None, 3), "2002"),
    "FTSE C, 2002 to 2015": Case("ftse", slice(2, None, 3), "2002"),
    "FTSE B, 1993 to 2015": Case("ftse", slice(1, None, 3), "1993"),
    "FTSE C, 1993 to 2015": Case("ftse", slice(2, None, 3), "1993"),
    "ECB B": Case("ecb", "GBP,CHF,CAD,NZD,NOK,CZK,HUF,MXN,BRL,INR,TRY,THB,IDR,PHP", "2008", "2025"),
    "Fed, from 2000": Case("fed", slice(None), "2000"),
    "Hourly FX and gold": Case("hourly", slice(None)),
    "Japanese yields": Case("jgb", slice(None), "2000"),
}
# Simulated panels. The tuning ones use the seeds from 0, and the held-out ones those from 1,000.
TUNING_MODELS = ("t, one factor", "Gaussian, equal")
HELD_OUT_MODELS = ("t, sectors", "heavy-tailed factors", "logistic", "GARCH", "t, ragged")
# The last two tuning plants were held out, and failed. Others were named before each revision of the method.
TUNING_PLANTS = ("strong", "heavy tail", "crashes only", "no joint tail")
HELD_OUT_PLANTS = (
    *("independent", "opposed", "asymmetric", "near copy", "slightly stronger"),
    *("sometimes a copy", "contagion", "light tail", "own jumps"),
)


def returns_of(case: Case, path: str) -> pd.DataFrame:
    """Return the case's returns, or its changes of yield, on the rows that all its nearly complete series have."""
    if is_yield := case.source in ("jgb", "us"):
        panel = tailpipe.read_panel(path)
    else:
        panel = load_panel(path, Analysis.pick({"base": "USD"} if case.source == "ecb" else {}))
    table = panel.to_pandas().sort_index(axis=1).loc[case.start : case.end]
    table = table.iloc[:, case.series] if isinstance(case.series, slice) else table[case.series.split(",")]
    table = table.loc[:, table.count() > 0.9 * table.count().max()].dropna()
    moves = (table if is_yield else np.log(table)).diff().iloc[1:].round(12)
    return moves.loc[:, (moves == 0).mean() < 0.4]  # not pegged


def simulated(model: str, rows: int, series: int, seed: int, plant: str = "") -> np.ndarray:
    """Return (row, series) values whose upper tails are dependent. A plant changes the pair of the first two series."""
    rng = np.random.default_rng(seed)
    noise, factor = rng.standard_normal((rows, series)), rng.standard_normal((rows, 1))
    loadings = (
        np.full(series, 0.6) if model == "Gaussian, equal" else np.roll(np.linspace(0.35, 0.8, series), series // 2)
    )
    if model == "logistic":
        return _planted(
            np.log(tailpipe.simulate.model(f"logistic:gamma=0.7,dim={series}").sample(rows, seed)), plant, rng
        )
    if model == "heavy-tailed factors":
        factor, noise = rng.standard_t(3, (rows, 1)), rng.standard_t(np.resize([3, 5, 8], series), (rows, series))
    if model == "t, sectors":
        noise = 0.55 * rng.standard_normal((rows, 4))[:, np.arange(series) % 4] + 0.835 * noise
    values = loadings * factor + np.sqrt(1 - loadings**2) * noise
    if model.startswith("t,"):
        values /= np.sqrt(rng.chisquare(5, (rows, 1)) / 5)
    if model == "GARCH":  # one volatility for all series, driven by the factor
        variance = 1.0
        for row, shock in zip(values, factor[:, 0].tolist(), strict=True):
            row *= variance**0.5
            variance = 0.02 + (0.08 * shock**2 + 0.9) * variance
    return _planted(values, plant, rng)


def _planted(values: np.ndarray, plant: str, rng: np.random.Generator) -> np.ndarray:
    first, second, rows = values[:, 0], values[:, 1], len(values)
    match plant:
        case "strong" | "near copy" | "slightly stronger" | "opposed":
            second += {"strong": 1.0, "near copy": 10.0, "slightly stronger": 0.25, "opposed": -1.2}[plant] * first
        case "heavy tail":
            values[:, :2] /= np.sqrt(rng.chisquare(2, (rows, 1)) / 2)
        case "independent":
            rng.shuffle(second)
        case (
            "asymmetric"
        ):  # Marshall and Olkin's shocks: a common one is most of the first series and little of the second
            common, *own = 1 / rng.exponential(size=(3, rows))
            first[:], second[:] = np.maximum(0.9 * common, 0.1 * own[0]), np.maximum(0.3 * common, 0.7 * own[1])
        case "crashes only":
            values[:, :2] += (rng.random((rows, 1)) < 0.02) * rng.uniform(3, 6, (rows, 1))
        case "no joint tail":
            (top,) = np.nonzero(first > np.quantile(first, 0.9))
            second[top] = rng.choice(second, len(top))
        case "light tail":  # a Gaussian copula with the pair's correlation
            values[:, :2] = rng.multivariate_normal([0, 0], np.cov(first, second), rows)
        case "own jumps":
            values[:, :2] += (rng.random((rows, 2)) < 0.03) * rng.uniform(3, 6, (rows, 2))
        case "sometimes a copy":
            second[:] = np.where(rng.random(rows) < 0.3, first, second)
        case "contagion":  # the first series' extremes spill over into the second
            second += 1.5 * np.maximum(first - np.quantile(first, 0.93), 0)
    return values
