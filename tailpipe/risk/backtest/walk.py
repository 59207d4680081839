"""Fit the models once, then forecast each observation of one refit period from the earlier data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.risk.backtest.rivals import RIVALS, Rivals
from tailpipe.risk.model.distribution import Bound
from tailpipe.risk.model.fitted import FittedModel
from tailpipe.risk.model.history import History
from tailpipe.risk.shortfall import tail_losses

FORECASTERS = ("tailpipe", *RIVALS)
SHARES = (0.02, 0.005)
_MIN_PROBABILITY = 1e-6  # a floor on every forecast probability, so that one miss does not decide the score
_DIRECTIONS = 2**12  # an eighth of the usual number, as thousands of forecasts average their errors out
_MIN_ROWS, _LONGEST_HOLIDAY = 250, 10  # time steps; chosen by judgement


@dataclass(frozen=True)
class ForecastTargets:
    """The pairs and portfolios that are forecast at each time step, and the settings of those forecasts."""

    members: np.ndarray  # (member, 2): a series' index in the history, and the side of its tail
    pairs: np.ndarray  # (pair, 2): indices into `members`
    books: np.ndarray  # (book, series): weights
    quantile: float
    horizon: int  # of the portfolios' forecasts, which do not overlap
    volatility: str
    limits: np.ndarray | None = None  # (tail probability, member); by default the quantiles of the data before each fit


class RefitPeriod(NamedTuple):
    """The observations from `start` to `stop`, which one fit forecasts. The history extends over the last horizon."""

    history: History
    start: int
    stop: int
    targets: ForecastTargets


class PeriodForecasts(NamedTuple):
    """The forecasts for one or more refit periods, and the outcomes."""

    storminess: np.ndarray  # (time,): the mean log ratio of the EWMA volatilities to their earlier medians
    counts: (
        np.ndarray
    )  # (time, tail probability, 2): the pairs that were forecast, and those that exceeded their limits
    predicted: np.ndarray  # (time, tail probability, forecaster): the sum of the pairs' probabilities
    losses: np.ndarray  # (time, book), or NaN where there is no forecast
    risks: np.ndarray  # (time, book, forecaster, 2): value at risk and expected shortfall
    pair_counts: np.ndarray  # (pair, share, 2)
    log_losses: np.ndarray  # (pair, share, forecaster)

    @classmethod
    def blank(cls, rows: int, pairs: int, books: int) -> "PeriodForecasts":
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


def quantile_limits(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return each member's quantile at each tail probability, or NaN if its data are too few or nearly constant."""
    limits = np.full((len(SHARES), len(members)), np.nan)
    for index, (series, side) in enumerate(members):
        column = side * values[~np.isnan(values[:, series]), series]
        if len(column) >= _MIN_ROWS and (quantiles := np.quantile(column, 1 - np.array(SHARES)))[0] > np.median(column):
            limits[:, index] = side * quantiles
    return limits


def book_returns(history: History, books: np.ndarray, rows: int = 1) -> np.ndarray:
    """Return each portfolio's return over the `rows` time steps that start at each observation.

    A missing value counts as a zero return, as on a holiday. The portfolio's return is NaN once a series
    has been missing for more than 10 time steps.
    """
    totals = np.vstack([np.zeros(len(history.names)), np.nancumsum(history.values, axis=0)])
    moves, in_book = totals[rows:] - totals[:-rows], books != 0
    returns = (np.expm1(moves) if history.kind == "prices" else moves) @ books.T
    seen = ~np.isnan(history.values[: len(moves)])
    indices = np.arange(len(seen))[:, None]
    is_idle = indices - np.maximum.accumulate(np.where(seen, indices, -_LONGEST_HOLIDAY - 1)) > _LONGEST_HOLIDAY
    is_open = (seen @ in_book.T | (rows > 1)) & ~(is_idle @ in_book.T)
    return np.vstack([np.where(is_open, returns, np.nan), np.full((rows - 1, len(books)), np.nan)])


def walk(period: RefitPeriod) -> PeriodForecasts:
    """Forecast every observation of a refit period, with the risk model and with its rivals."""
    history, start, stop, targets = period
    out = PeriodForecasts.blank(stop - start, len(targets.pairs), len(targets.books))
    try:
        model = FittedModel.fit(history[:start], targets.volatility, directions=_DIRECTIONS)
    except InputError:  # no series has begun yet
        return out
    indices = np.array([model.names.index(name) if name in model.names else -1 for name in history.names])
    limits = quantile_limits(history.values[:start], targets.members) if targets.limits is None else targets.limits
    usable = (indices[targets.members[:, 0]] >= 0) & ~np.isnan(limits[0])
    kept_pairs, kept_books = usable[targets.pairs].all(axis=1), ~targets.books[:, indices < 0].any(axis=1)
    (series, sides), limits = targets.members[usable].T, limits[:, usable]
    pairs, books = (usable.cumsum() - 1)[targets.pairs[kept_pairs]], targets.books[kept_books]
    bounds = [[Bound(*bound) for bound in zip(indices[series], sides, level, strict=True)] for level in limits]
    in_book = np.flatnonzero(books.any(axis=0))

    rivals = Rivals(history.values[:stop], book_returns(history[:stop], books), start, history.times)
    returns, values = book_returns(history, books, targets.horizon), history.select(model.names).values
    volatility = np.where(np.isnan(history.values[:stop]), np.nan, rivals.series[0].volatility[:stop])[:, indices >= 0]
    current = rivals.series[0].volatility[start:stop, indices >= 0]
    out.storminess[:] = np.log(current / np.nanmedian(volatility[:start], axis=0)).mean(axis=1)
    for day, row in enumerate(range(start, stop)):
        moves = history.values[row, series]
        if (seen := ~np.isnan(moves)[pairs].any(axis=1)).any():
            ours = [model.distribution(1).pair_probabilities(level, pairs[seen]) for level in bounds]
            probabilities = np.dstack([ours, rivals.pair_probabilities(series, sides, limits, pairs[seen])])
            probabilities = probabilities.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY).swapaxes(0, 1)
            passed = (sides * moves >= sides * limits).T[pairs[seen]].all(axis=1)
            counts, which = np.dstack([np.ones_like(passed), passed]), np.flatnonzero(kept_pairs)[seen]
            out.counts[day], out.predicted[day] = counts.sum(axis=0), probabilities.sum(axis=0)
            out.pair_counts[which] += counts
            out.log_losses[which] -= np.log(np.where(passed[..., None], probabilities, 1 - probabilities))
        if row % targets.horizon == 0 and not np.isnan(returns[row]).all():
            distribution, probability = model.distribution(targets.horizon), 1 - targets.quantile
            points = distribution.radii.all_points
            scenarios = distribution.moves(indices[in_book].tolist(), points, history.kind == "prices")
            losses = -books[:, in_book] @ scenarios.T
            out.risks[day, kept_books, 0] = [tail_losses(loss, points.weights, probability)[:2] for loss in losses]
            out.risks[day, kept_books, 1:] = rivals.risks(books, probability, targets.horizon)
            out.losses[day, kept_books] = -returns[row]
        model = model.update(values[row : row + 1], history.times[row : row + 1].view(np.int64))
        rivals.advance()
    return out
