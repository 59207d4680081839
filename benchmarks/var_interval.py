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
