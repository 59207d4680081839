"""Detect changes in the market's overall dependence, and in each series' dependence on the other series.

Each observation is divided by its volatility, ranked among earlier ones and turned into a normal score. A CUSUM
then monitors statistics of the scores' direction only, so a rise in volatility across all series has no effect.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tailpipe.kernels.sequential import cusum_of_mean, divide_by_clipped_ewma, log_frechet_before


class Cusum(NamedTuple):
    allowance: float  # in standard deviations of one time step's statistic
    limit: float


# These were chosen by `python benchmarks/market_alerts.py --tune`.
MARKET_TEST, SERIES_TEST = Cusum(0.25, 15.0), Cusum(0.25, 18.0)
# Chosen by judgement.
FEWEST_SERIES = 3  # series that must move at a time step for it to be tested
_REFERENCE_ROWS, _GUARD_ROWS, _FEWEST_ROWS = 1000, 60, 100
_DECAY, _WARM_UP = 0.94, 20
FIRST_TESTED_ROW = _WARM_UP + 50 + _GUARD_ROWS + _FEWEST_ROWS  # ranking needs 50 earlier observations
_CLIP = 3.0  # standard deviations, so that one jump or bad tick neither raises an alarm nor hides later changes
# A test is resumed from this many earlier scores: a reference period, and as many again, in which a CUSUM all but
# surely returns to 0 and so forgets where it began.
_RESUMED_ROWS = 2 * _REFERENCE_ROWS


class Shift(NamedTuple):
    """A change in the market's mean correlation, or in one series' correlation with the others."""

    row: int
    series: int | None  # None for the market
    strength: float  # the CUSUM, positive for a rise
    reference_end: int  # the last time index of the reference period
    before: float  # the correlation in the reference period
    after: float  # the correlation since the estimated change point


def _over_volatility(moves: np.ndarray) -> np.ndarray:
    """Divide a (series, time) array of returns by the preceding volatility. A zero, often stale, gives NaN."""
    multiples = np.full(moves.shape, np.nan, np.float32)
    for series, out in zip(moves, multiples, strict=True):
        if len(rows := np.flatnonzero(abs(series) > 0)) > _WARM_UP:
            scaled, usual = np.empty(len(rows), np.float32), np.median(abs(series[rows[:_WARM_UP]]))
            divide_by_clipped_ewma(series[rows] / usual, 2.0, _DECAY, _CLIP, scaled)
            out[rows[_WARM_UP:]] = scaled[_WARM_UP:]
    return multiples


def normal_scores(moves: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Return the normal scores of a (series, time) array of observations, with NaN where there is none.

    Scores that are too early to bear on the alarms from `first_row` on are left out.
    """
    multiples, scores = _over_volatility(moves), np.full(moves.shape, np.nan)
    tested = ~np.isnan(multiples)
    tested &= tested.sum(axis=0) >= FEWEST_SERIES
    needed = (np.flatnonzero(rows[:first_row])[-_RESUMED_ROWS:] for rows in tested if rows[first_row:].any())
    first = min((int(rows[0]) for rows in needed if len(rows)), default=first_row)
    for series, logs in zip(multiples, scores, strict=True):
        log_frechet_before(series, _REFERENCE_ROWS, first, logs)
    scores[:, first:] = ndtri(np.exp(-np.exp(-scores[:, first:])))
    return scores


def shifts(
    scores: np.ndarray,
    market: Cusum = MARKET_TEST,
    series: Cusum = SERIES_TEST,
    first_row: int = 0,
    last_alarms: Sequence[int] = (),
) -> Iterator[Shift]:
    """Yield the alarms for the market and then for each series, given a (series, time) array of normal scores.

    To resume at `first_row`, give the time index of each series' last alarm before it, then the market's, or -1.
    """

    def alarms(statistic: np.ndarray, rows: np.ndarray, index: int) -> Iterator[tuple[int, float, slice, slice]]:
        restart, first = np.searchsorted(rows, [last_alarms[index] + 1 if last_alarms else 0, first_row]).tolist()
        is_cut = not restart and first > 0.75 * _RESUMED_ROWS  # a few of the rows that were kept may have no score
        found = _alarms(statistic, market if index < 0 else series, restart, is_cut)
        return (alarm for alarm in found if alarm[0] >= first)

    counts = (~np.isnan(scores)).sum(axis=0)
    rows = np.flatnonzero((counts >= FEWEST_SERIES) & (abs(scores) > 0).any(axis=0))
    scores, counts = scores[:, rows], counts[rows]
    totals, squares = np.nansum(scores, axis=0), np.nansum(scores**2, axis=0) / counts
    products = (totals**2 / counts - squares) / (counts - 1)  # the mean over all pairs
    for at, strength, *periods in alarms(products / squares, rows, -1):
        before, after = (products[part].sum() / squares[part].sum() for part in periods)
        yield Shift(int(rows[at]), None, strength, int(rows[periods[0].stop - 1]), before, after)
    for index, this in enumerate(scores):
        known = ~np.isnan(this)
        this, rest, this_rows = this[known], ((totals - this) / (counts - 1))[known], rows[known]
        # The statistic has mean 0 if the series is as correlated with the others as they are with each other.
        for at, strength, *periods in alarms((this - rest) * rest / squares[known], this_rows, index):
            before, after = (this[s] @ rest[s] / np.sqrt((this[s] @ this[s]) * (rest[s] @ rest[s])) for s in periods)
            yield Shift(int(this_rows[at]), index, strength, int(this_rows[periods[0].stop - 1]), before, after)


def _alarms(scores: np.ndarray, test: Cusum, restart: int, is_cut: bool) -> Iterator[tuple[int, float, slice, slice]]:
    """Yield each alarm's index, signed CUSUM, reference period, and period since the estimated change point.

    The test starts at `restart`. If earlier scores were cut off, it waits until it has a whole reference period.
    """
    alarms = np.empty((len(scores) // _FEWEST_ROWS + 1, 5))
    fewest = _REFERENCE_ROWS - _GUARD_ROWS if is_cut else _FEWEST_ROWS
    raised = cusum_of_mean(scores[restart:], _REFERENCE_ROWS, _GUARD_ROWS, fewest, _CLIP, *test, alarms)
    for place, strength, *bounds in alarms[:raised].tolist():
        at, oldest, newest, since = (restart + int(index) for index in (place, *bounds))
        yield at, strength, slice(oldest, newest), slice(since, at + 1)
        if is_cut:
            yield from _alarms(scores, test, at + 1, is_cut=False)
            return
