"""Test the market once and each series once: is everything growing more tied, and has one name joined or left?

Each move becomes a normal score, by its volatility and its rank among the rows before it. Rows are then scored by
their angle alone, so that a storm which scales every move alike changes nothing, and a CUSUM follows each score.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tailpipe.kernels.sequential import cusum_of_mean, divide_by_clipped_ewma, log_frechet_before


class Cusum(NamedTuple):
    allowance: float  # standard deviations of one row's score
    limit: float


# These were chosen by `python benchmarks/market_alerts.py --tune`.
MARKET_TEST, SERIES_TEST = Cusum(0.25, 15.0), Cusum(0.25, 18.0)
# These are judgements.
FEWEST_SERIES = 3  # that moved in a row
_REFERENCE_ROWS, _GUARD_ROWS, _FEWEST_ROWS = 1000, 60, 100
_DECAY, _WARM_UP = 0.94, 20
FIRST_TESTED_ROW = _WARM_UP + 50 + _GUARD_ROWS + _FEWEST_ROWS  # a move is ranked once 50 precede it
_CLIP = 3.0  # standard deviations, so that one jump or bad tick neither raises an alarm nor hides the moves after it


class Shift(NamedTuple):
    """A change in how closely the market moves together, or one series with the rest."""

    row: int
    series: int | None  # None for the market
    strength: float  # the CUSUM, positive for a rise
    reference_end: int  # a row
    before: float  # the correlation in the reference
    after: float  # the correlation since the change seems to have begun


def _over_volatility(moves: np.ndarray) -> np.ndarray:
    """Divide (series, row) moves by the volatility before each. A move of 0 is often a stale price, and gives NaN."""
    multiples = np.full(moves.shape, np.nan, np.float32)
    for own, own_multiples in zip(moves, multiples, strict=True):
        if len(rows := np.flatnonzero(abs(own) > 0)) > _WARM_UP:
            scaled, usual = np.empty(len(rows), np.float32), np.median(abs(own[rows[:_WARM_UP]]))
            divide_by_clipped_ewma(own[rows] / usual, 2.0, _DECAY, _CLIP, scaled)
            own_multiples[rows[_WARM_UP:]] = scaled[_WARM_UP:]
    return multiples


def normal_scores(moves: np.ndarray) -> np.ndarray:
    """Return the normal score of each of the (series, row) moves, or NaN."""
    logs = np.full(moves.shape, np.nan)
    for multiples, own_logs in zip(_over_volatility(moves), logs, strict=True):
        log_frechet_before(multiples, _REFERENCE_ROWS, 0, own_logs)
    return np.asarray(ndtri(np.exp(-np.exp(-logs))))


def shifts(scores: np.ndarray, market: Cusum = MARKET_TEST, series: Cusum = SERIES_TEST) -> Iterator[Shift]:
    """Yield the alarms of the market, and then of each series, from (series, row) normal scores."""
    counts = (~np.isnan(scores)).sum(axis=0)
    rows = np.flatnonzero((counts >= FEWEST_SERIES) & (abs(scores) > 0).any(axis=0))
    scores, counts = scores[:, rows], counts[rows]
    totals, squares = np.nansum(scores, axis=0), np.nansum(scores**2, axis=0) / counts
    products = (totals**2 / counts - squares) / (counts - 1)  # the mean over all pairs
    for at, strength, *stretches in _alarms(products / squares, market):
        before, after = (products[part].sum() / squares[part].sum() for part in stretches)
        yield Shift(int(rows[at]), None, strength, int(rows[stretches[0].stop - 1]), before, after)
    for place, own in enumerate(scores):
        known = ~np.isnan(own)
        own, rest, own_rows = own[known], ((totals - own) / (counts - 1))[known], rows[known]
        # This is 0 on average for a series that follows the rest as they follow each other, however closely that is.
        for at, strength, *stretches in _alarms((own - rest) * rest / squares[known], series):
            before, after = (own[s] @ rest[s] / np.sqrt((own[s] @ own[s]) * (rest[s] @ rest[s])) for s in stretches)
            yield Shift(int(own_rows[at]), place, strength, int(own_rows[stretches[0].stop - 1]), before, after)


def _alarms(scores: np.ndarray, test: Cusum) -> Iterator[tuple[int, float, slice, slice]]:
    """Yield each alarm's place and signed sum, its reference, and the stretch since the change seems to have begun."""
    alarms = np.empty((len(scores) // _FEWEST_ROWS + 1, 5))
    raised = cusum_of_mean(scores, _REFERENCE_ROWS, _GUARD_ROWS, _FEWEST_ROWS, _CLIP, *test, alarms)
    for at, strength, oldest, newest, since in alarms[:raised].tolist():
        yield int(at), strength, slice(int(oldest), int(newest)), slice(int(since), int(at) + 1)
