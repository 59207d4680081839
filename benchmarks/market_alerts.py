"""How often the tests of the market and of each series raise a false alert, and how soon a true one.

The rival is a rolling mean correlation. `--tune` chooses the limits of both on the models in TUNED and seeds under
100, for the same rate of false alerts. Without it, they are measured on other seeds, and on further models.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from alerts import print_heading, print_row

from tailpipe.alerts import market
from tailpipe.alerts.market import Cusum, normal_scores, shifts

YEAR, HISTORY, HORIZON = 250, 1000, 400  # rows
TUNED = ("normal", "t₅, GARCH half common")
HELD_OUT = ("t₅, GARCH none common", "t₅, GARCH all common", "t₄ copula, GJR", "sectors, unequal loadings")
FALSE_A_YEAR = 0.03, 0.15  # of the market and of 100 series, which tuning aims at
RIVAL_ROWS, RIVAL_LIMITS = 60, (0.18, 0.45)

Found = list[tuple[int, int | None, bool]]  # each alarm's row, its series, and whether it is a rise


def returns(name: str, correlations: np.ndarray, seed: int) -> np.ndarray:
    """Simulate a model in which series whose (series, row) `correlations` are ρ have that correlation together."""
    rng, (count, rows) = np.random.default_rng(seed), correlations.shape
    noise = rng.standard_normal if name in ("normal", "t₄ copula, GJR") else lambda n: rng.standard_t(5, n) * 0.6**0.5
    own = noise((count, rows))
    if name.startswith("sectors"):
        correlations = correlations * rng.uniform(0.5, 1.5, (count, 1))
        own = 0.8**0.5 * own + 0.2**0.5 * noise((10, rows))[np.arange(count) % 10]
    shocks = np.sqrt(correlations) * noise(rows) + np.sqrt(1 - correlations) * own
    if name == "normal":
        return shocks
    if name.startswith("t₄"):
        shocks *= np.sqrt(2 / rng.chisquare(4, rows))
    common, variance = 0.0 if "none" in name else 1.0 if "all" in name else 0.5, np.ones(count)
    for shock in shocks.T:
        shock *= np.sqrt(variance)
        news = shock**2 * (np.where(shock < 0, 1.7, 0.3) if "GJR" in name else 1)
        variance = 0.02 + 0.9 * variance + 0.08 * ((1 - common) * news + common * news.mean())
    return shocks


def ours(scores: np.ndarray, *tests: Cusum) -> Found:
    return [(shift.row, shift.series, shift.strength > 0) for shift in shifts(scores, *tests)]


def rival_gaps(scores: np.ndarray) -> np.ndarray:
    """Return the change of the market's mean correlation, then of each series' with the rest, less their median.

    The last RIVAL_ROWS are compared with the HISTORY before them. It gets the same normal scores as our tests.
    """
    table, count = pd.DataFrame(scores.T), len(scores)
    rest, products = table.rsub(table.sum(axis=1), axis=0), table.sum(axis=1) ** 2 - (table**2).sum(axis=1)

    def correlations(rows: int) -> pd.DataFrame:
        def total(values):
            return values.rolling(rows, min_periods=min(rows, 100)).sum()

        whole = total(products) / total((table**2).sum(axis=1)) / (count - 1)
        return pd.concat([whole, total(table * rest) / np.sqrt(total(table**2) * total(rest**2))], axis=1)

    gaps = (correlations(RIVAL_ROWS) - correlations(HISTORY).shift(RIVAL_ROWS)).fillna(0).to_numpy().T.copy()
    gaps[1:] -= np.median(gaps[1:], axis=0)
    return gaps


def rival(gaps: np.ndarray, limits: tuple[float, float] = RIVAL_LIMITS) -> Found:
    """Raise an alarm where a gap passes its limit, and then rest for as long as our tests do."""
    found = []
    for place, own in enumerate(gaps):
        last = -np.inf
        for row in np.flatnonzero(abs(own) > limits[place > 0]).tolist():
            if row > last + 160:
                found.append((last := row, place - 1 if place else None, own[row] > 0))
    return found


def unchanged(name: str, seeds: range, count: int = 100) -> Iterator[np.ndarray]:
    """Yield the normal scores of panels with 16 years after their history, at correlations of 0.25 and 0.5."""
    for seed in seeds:
        yield normal_scores(returns(name, np.full((count, HISTORY + 16 * YEAR), (0.25, 0.5)[seed % 2]), seed))


def false_a_year(found: list[Found]) -> tuple[float, float]:
    of_market = [series is None for alarms in found for row, series, _ in alarms if row >= HISTORY]
    return sum(of_market) / (16 * len(found)), (len(of_market) - sum(of_market)) / (16 * len(found))


def changed(name: str, count: int, moved: int, before: float, after: float, seed: int) -> np.ndarray:
    """Return normal scores in which the first `moved` series change their correlation after the history."""
    correlations = np.full((count, HISTORY + HORIZON), before)
    correlations[:moved, HISTORY:] = after
    return normal_scores(returns(name, correlations, seed))


def median_delay(found: list[Found], series: int | None, rises: bool) -> str:
    delays = [
        min((row + 1 - HISTORY for row, *what in alarms if row >= HISTORY and what == [series, rises]), default=np.inf)
        for alarms in found
    ]
    return f"{np.median(delays):.0f}" if np.median(delays) <= HORIZON else f"over {HORIZON}"


def tune() -> None:
    """Print, for each allowance and for the rival, the lowest limits that keep the false alerts, and the delays."""
    calm = [scores for name in TUNED for scores in unchanged(name, range(10))]
    cases = [
        [changed(TUNED[1], *case, seed) for seed in range(50, 90)] for case in ((30, 30, 0.25, 0.5), (30, 1, 0.25, 0))
    ]

    def report(label: str, detect: Callable, limits: np.ndarray, prepare: Callable = np.asarray) -> None:
        panels, chosen = list(map(prepare, calm)), []
        for which, most in enumerate(FALSE_A_YEAR):
            low, high = 0, len(limits) - 1
            while low < high:
                middle = (low + high) // 2
                rate = false_a_year([detect(panel, (limits[middle],) * 2) for panel in panels])[which]
                low, high = (low, middle) if rate <= most else (middle + 1, high)
            chosen.append(round(float(limits[low]), 2))
        found = [[detect(prepare(scores), chosen) for scores in case] for case in cases]
        print_row(label, *chosen, median_delay(found[0], None, True), median_delay(found[1], 0, False))

    def with_allowance(allowance: float, scores: np.ndarray, limits: tuple[float, float]) -> Found:
        return ours(scores, *(Cusum(allowance, float(limit)) for limit in limits))

    print_heading("Test", "Market's limit", "Series' limit", "Market's delay", "Series' delay")
    for allowance in 0.15, 0.25, 0.35:
        report(f"allowance {allowance}", partial(with_allowance, allowance), np.arange(6, 38))
    report("rival", rival, np.arange(0.1, 0.74, 0.01), rival_gaps)


def measure(first_seed: int) -> None:
    print(f"Market: {market.MARKET_TEST}. Series: {market.SERIES_TEST}. In brackets is the rival.")
    cases = {
        "30 series, 0.25 to 0.5": (30, 30, 0.25, 0.5),
        "100 series, 0.25 to 0.5": (100, 100, 0.25, 0.5),
        "30 series, 0.5 to 0.25": (30, 30, 0.5, 0.25),
        "One leaves, at 0.5": (30, 1, 0.5, 0),
        "One leaves, at 0.25": (30, 1, 0.25, 0),
    }
    print_heading("Model", "False a year", *cases)
    for name in TUNED + HELD_OUT:
        found = [
            (ours(scores), rival(rival_gaps(scores))) for scores in unchanged(name, range(first_seed, first_seed + 10))
        ]
        fields = ["{:.2f} ({:.2f})".format(*(sum(false_a_year(each)) for each in zip(*found, strict=True)))]
        for count, moved, before, after in cases.values():
            panels = (changed(name, count, moved, before, after, first_seed + 100 + seed) for seed in range(60))
            found = [(ours(scores), rival(rival_gaps(scores))) for scores in panels]
            delays = (
                median_delay(each, 0 if moved == 1 else None, after > before) for each in zip(*found, strict=True)
            )
            fields.append("{} ({})".format(*delays))
        print_row(name, *fields)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()
    tune() if args.tune else measure(args.seed)
