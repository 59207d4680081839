"""Value a portfolio through its positions' holidays, so that each gain meets a forecast of the same period.

A position without a price keeps its last one, and its next return covers several time steps. No gain is ever dropped.
If the closed positions hedge the open ones, the valuation waits for their prices. Otherwise the gain is taken as it is,
and the forecast is widened by as much as the uneven periods add to the portfolio's spread.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# These are chosen by judgement.
LONGEST_HOLIDAY = 10  # time steps; a series that is missing for longer has stopped
CONTEXT_ROWS = 500  # earlier time steps that are enough for a valuation, being more than it looks back
_SPREAD_ROWS = 250  # the past time steps that show how the positions move together
_HEDGED = 1.1  # the valuation waits if the open positions alone have this multiple of the whole portfolio's spread


class Valuation(NamedTuple):
    """A portfolio's gains, at the first time step of each period. Nothing depends on data after that period."""

    gains: np.ndarray  # (time, position), or NaN where the portfolio is not valued
    widening: np.ndarray  # (time,): the factor, 1 or more, for the VaR and the ES
    waited: np.ndarray  # (time,): how many time steps earlier the forecast that applies was made
    has_stopped: np.ndarray  # (time,): whether a series has stopped, or not begun


def falls_to_zero(prices: np.ndarray) -> np.ndarray:
    """Return a price over the one before where it falls to zero or below, which has no log return, and else NaN."""
    before = pd.DataFrame(prices).ffill().shift().to_numpy()
    return np.divide(prices, before, out=np.full(prices.shape, np.nan), where=(prices <= 0) & (before > 0))


def value_book(
    moves: np.ndarray, weights: np.ndarray, are_returns: bool, horizon: int = 1, falls: np.ndarray | None = None
) -> Valuation:
    """Value the positions, whose log returns or changes are `moves`, over periods of `horizon` time steps."""
    falls = np.full(moves.shape, np.nan) if falls is None else falls
    rows, is_priced = np.arange(len(moves)), ~np.isnan(moves) | ~np.isnan(falls)
    # These count time by boundaries: boundary k lies before time step k.
    priced_to = np.maximum.accumulate(np.where(is_priced, rows[:, None] + 1, 0))
    totals = np.vstack([np.zeros(len(weights)), np.nancumsum(moves, axis=0)])
    open_steps = np.append(0, is_priced.any(axis=1).cumsum())  # a holiday of all the positions is no time step
    has_stopped = ((priced_to == 0) | (rows[:, None] - priced_to >= LONGEST_HOLIDAY)).any(axis=1)
    out = Valuation(np.full(moves.shape, np.nan), np.ones(len(rows)), np.zeros(len(rows), int), has_stopped)
    spans = np.diff(open_steps[priced_to], axis=0, prepend=0).clip(1, LONGEST_HOLIDAY)
    past_gains, columns = _PastGains(moves, spans, weights), np.arange(len(weights))
    is_absent = (priced_to == 0) | (rows[:, None] - priced_to > _SPREAD_ROWS + LONGEST_HOLIDAY + horizon)
    is_whole, was_whole = (is_priced | is_absent).all(axis=1), True
    valued_to, first = np.zeros(len(weights), int), 0
    for start in range(0, len(rows) - horizon + 1, horizon):
        stop = start + horizon
        known_to = np.maximum(priced_to[stop - 1], valued_to)
        if open_steps[stop] == open_steps[start] and (first == start or start - first < LONGEST_HOLIDAY):
            first = stop if first == start else first
            continue
        if not (was_whole and is_whole[stop - 1] and first == start):
            past = past_gains.before(first)
            known = _spread(past, open_steps[valued_to], open_steps[known_to])
            expected_to = np.where(stop - priced_to[stop - 1] < LONGEST_HOLIDAY, stop, known_to)
            whole = _spread(past, open_steps[valued_to], open_steps[expected_to])
            if known > _HEDGED * whole and stop - first < LONGEST_HOLIDAY:
                continue
            usual = np.sqrt(horizon) * abs(past.sum(axis=1)).sum()
            out.widening[start] = max(known / usual, 1) if usual > 1e-9 * known else 1
        gains = totals[stop] - totals[first]
        if are_returns:
            fall = np.where(priced_to[stop - 1] > first, falls[priced_to[stop - 1] - 1, columns], np.nan)
            gains = np.where(np.isnan(fall), np.expm1(gains), np.exp(gains) * fall - 1)
        out.gains[start], out.waited[start] = weights * gains, start - first
        valued_to, first, was_whole = np.maximum(known_to, stop - LONGEST_HOLIDAY), stop, is_whole[stop - 1]
    return out


class _PastGains:
    """The positions' gains, scaled to one time step. On a holiday a position has the gain of the day it returns."""

    def __init__(self, moves: np.ndarray, spans: np.ndarray, weights: np.ndarray) -> None:
        missing, rows = np.isnan(moves), np.arange(len(moves))[:, None]
        self._gains = np.nan_to_num(pd.DataFrame(moves / np.sqrt(spans)).bfill().to_numpy()) * weights
        self._known_at = np.minimum.accumulate(np.where(missing, len(moves), rows)[::-1])[::-1]
        self._disturbed = (missing | (spans > 1)) @ abs(weights)

    def before(self, row: int) -> np.ndarray:
        """Return the gains known before a row, on the half or more of the recent rows that holidays disturb least."""
        rows = np.arange(max(row - _SPREAD_ROWS, 0), row)
        if row:
            disturbed = self._disturbed[rows]
            rows = rows[disturbed <= np.sort(disturbed)[(len(rows) - 1) // 2]]
        return np.asarray(self._gains[rows] * (self._known_at[rows] < row))


def _spread(past: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> float:
    """Return the spread of a gain in which each position is held from its start to its stop, up to a constant.

    It uses absolute gains, as one past crash would dominate their squares.
    """
    edges = np.unique([starts, stops])
    is_held = (starts[:, None] <= edges[:-1]) & (edges[1:] <= stops[:, None])
    return float(np.sqrt(abs(past @ is_held).sum(axis=0) ** 2 @ np.diff(edges)))
