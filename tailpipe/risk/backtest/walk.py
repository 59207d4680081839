"""Fit once, and then forecast each of some rows from the rows before it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.risk.backtest.rivals import RIVALS, Rivals
from tailpipe.risk.model.distribution import Bound
from tailpipe.risk.model.fitted import Fitted
from tailpipe.risk.model.history import History
from tailpipe.risk.shortfall import worst

FORECASTERS = ("tailpipe", *RIVALS)
SHARES = (0.02, 0.005)
LEAST_CHANCE = 1e-6  # that any forecaster is held to, so that one miss does not decide the score
_DIRECTIONS = 2**12  # an eighth of the usual number, as thousands of forecasts average their errors out
_FEWEST_FOR_LIMITS, _LONGEST_HOLIDAY = 250, 10  # rows; judgements


@dataclass(frozen=True)
class Questions:
    """What is forecast for each row."""

    members: np.ndarray  # (member, 2): a series' place in the history, and the side of its tail
    pairs: np.ndarray  # (pair, 2): places among the members
    books: np.ndarray  # (book, series): weights
    quantile: float
    horizon: int  # of the books, which are forecast once in so many rows
    volatility: str
    limits: np.ndarray | None = None  # (share, member); by default the quantiles of the rows before each fit


class Stretch(NamedTuple):
    """The rows that one fit forecasts: from `start` to `stop`. The history may run on to the end of the horizon."""

    history: History
    start: int
    stop: int
    questions: Questions


class Walked(NamedTuple):
    """The forecasts for some rows, and what happened."""

    storminess: np.ndarray  # (row,): the mean log of the weighted volatilities over their medians until then
    counts: np.ndarray  # (row, share, 2): the pairs that were forecast, and those that passed their limits
    predicted: np.ndarray  # (row, share, forecaster): the sum of the pairs' chances
    losses: np.ndarray  # (row, book), or NaN where there is no forecast
    risks: np.ndarray  # (row, book, forecaster, 2): value at risk and expected shortfall
    pair_counts: np.ndarray  # (pair, share, 2)
    log_losses: np.ndarray  # (pair, share, forecaster)

    @classmethod
    def blank(cls, rows: int, pairs: int, books: int) -> "Walked":
        counts, sums = (len(SHARES), 2), (len(SHARES), len(FORECASTERS))
        return cls(
            storminess=np.zeros(rows),
            counts=np.zeros((rows, *counts)),
            predicted=np.zeros((rows, *sums)),
            losses=np.full((rows, books), np.nan),
            risks=np.full((rows, books, len(FORECASTERS), 2), np.nan),
            pair_counts=np.zeros((pairs, *counts)),
            log_losses=np.zeros((pairs, *sums)),
        )


def limits_of(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return by share the value that each member passes in that share of these rows, or NaN if they cannot tell."""
    limits = np.full((len(SHARES), len(members)), np.nan)
    for place, (series, side) in enumerate(members):
        own = side * values[~np.isnan(values[:, series]), series]
        if len(own) >= _FEWEST_FOR_LIMITS and (found := np.quantile(own, 1 - np.array(SHARES)))[0] > np.median(own):
            limits[:, place] = side * found
    return limits


def book_returns(history: History, books: np.ndarray, rows: int = 1) -> np.ndarray:
    """Return each book's return over so many rows from each row on.

    A missing value is no move, as on a holiday. But a book has no return while one of its series is idle for longer.
    """
    totals = np.vstack([np.zeros(len(history.names)), np.nancumsum(history.values, axis=0)])
    moves, held = totals[rows:] - totals[:-rows], books != 0
    returns = (np.expm1(moves) if history.kind == "prices" else moves) @ books.T
    seen = ~np.isnan(history.values[: len(moves)])
    places = np.arange(len(seen))[:, None]
    is_idle = places - np.maximum.accumulate(np.where(seen, places, -_LONGEST_HOLIDAY - 1)) > _LONGEST_HOLIDAY
    is_open = (seen @ held.T | (rows > 1)) & ~(is_idle @ held.T)
    return np.vstack([np.where(is_open, returns, np.nan), np.full((rows - 1, len(books)), np.nan)])


def walk(stretch: Stretch) -> Walked:
    """Forecast the rows of a stretch, with the model and with its rivals."""
    history, start, stop, asked = stretch
    out = Walked.blank(stop - start, len(asked.pairs), len(asked.books))
    try:
        model = Fitted.fit(history[:start], asked.volatility, directions=_DIRECTIONS)
    except InputError:  # no series has begun yet
        return out
    places = np.array([model.names.index(name) if name in model.names else -1 for name in history.names])
    limits = limits_of(history.values[:start], asked.members) if asked.limits is None else asked.limits
    usable = (places[asked.members[:, 0]] >= 0) & ~np.isnan(limits[0])
    kept_pairs, kept_books = usable[asked.pairs].all(axis=1), ~asked.books[:, places < 0].any(axis=1)
    (series, sides), limits = asked.members[usable].T, limits[:, usable]
    pairs, books = (usable.cumsum() - 1)[asked.pairs[kept_pairs]], asked.books[kept_books]
    bounds = [[Bound(*bound) for bound in zip(places[series], sides, own, strict=True)] for own in limits]
    held = np.flatnonzero(books.any(axis=0))

    rivals = Rivals(history.values[:stop], book_returns(history[:stop], books), start)
    returns, values = book_returns(history, books, asked.horizon), history.of(model.names).values
    volatility = np.where(np.isnan(history.values[:stop]), np.nan, rivals.series[0].volatility[:stop])[:, places >= 0]
    known = rivals.series[0].volatility[start:stop, places >= 0]
    out.storminess[:] = np.log(known / np.nanmedian(volatility[:start], axis=0)).mean(axis=1)
    for day, row in enumerate(range(start, stop)):
        moves = history.values[row, series]
        if (seen := ~np.isnan(moves)[pairs].any(axis=1)).any():
            ours = [model.law(1).pair_probabilities(own, pairs[seen]) for own in bounds]
            chances = np.dstack([ours, rivals.pair_probabilities(series, sides, limits, pairs[seen])])
            chances = chances.clip(LEAST_CHANCE, 1 - LEAST_CHANCE).swapaxes(0, 1)
            passed = (sides * moves >= sides * limits).T[pairs[seen]].all(axis=1)
            counts, which = np.dstack([np.ones_like(passed), passed]), np.flatnonzero(kept_pairs)[seen]
            out.counts[day], out.predicted[day] = counts.sum(axis=0), chances.sum(axis=0)
            out.pair_counts[which] += counts
            out.log_losses[which] -= np.log(np.where(passed[..., None], chances, 1 - chances))
        if row % asked.horizon == 0 and not np.isnan(returns[row]).all():
            law, chance = model.law(asked.horizon), 1 - asked.quantile
            points = law.radii.all_points
            losses = -books[:, held] @ law.moves(places[held].tolist(), points, history.kind == "prices").T
            out.risks[day, kept_books, 0] = [worst(own, points.weights, chance)[:2] for own in losses]
            out.risks[day, kept_books, 1:] = rivals.risks(books, chance, asked.horizon)
            out.losses[day, kept_books] = -returns[row]
        model = model.update(values[row : row + 1], history.times[row : row + 1].view(np.int64))
        rivals.advance()
    return out
