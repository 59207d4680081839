"""Each series' own law, as a table from Student scores to its residuals."""

import math

import numpy as np
from scipy.special import stdtr

from tailpipe.estimates.tails import ParetoTail
from tailpipe.kernels.model.rays import SCORES

# benchmarks/forward/tuning.py tries other values of these.
STUDENT_ROWS = 2000  # a series with so many rows takes half of its residuals' law from a Student law
PRIOR_EXCESSES = 200  # and with so many in its tail, half of the tail's shape from `_USUAL_SHAPE`

_STUDENT_FREEDOM, _USUAL_SHAPE = 6, 0.12
_SHAPES = {True: (0.0, 0.35), False: (-0.4, 0.7)}  # for moves, which have no bound and a variance; and for levels
_RAREST = 1e-10  # beyond this chance a value grows only in proportion to its score


def ranks_of(residuals: np.ndarray) -> np.ndarray:
    """Return each residual's rank within its series, between 0 and 1. Ties share their mean, and NaN stays."""
    ranks = np.full(residuals.T.shape, np.nan)
    for own, column in zip(ranks, residuals.T, strict=True):
        seen = ~np.isnan(column)
        _, which, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
        own[seen] = ((counts.cumsum() - counts / 2) / max(seen.sum(), 1))[which]
    return ranks.T


def scores_at(ranks: np.ndarray, freedom: float) -> np.ndarray:
    """Return the quantiles of a Student law at these ranks."""
    return np.asarray(np.interp(ranks, stdtr(freedom, SCORES), SCORES))


def fit_tables(residuals: np.ndarray, freedom: float, are_moves: bool, are_filtered: bool) -> np.ndarray:
    """Return each series' value at every one of `SCORES`: by ranks inside the data, and by Pareto tails outside.

    Residuals that `are_filtered` by their volatility are much alike, so their law is pulled towards a common one.
    """
    outwards = SCORES[len(SCORES) // 2 :]
    chances = stdtr(freedom, -outwards)
    last = int((chances > _RAREST).sum())
    chances, beyond = chances[:last], outwards[last:] / outwards[last - 1]
    student = np.interp(-np.log(chances), -np.log(stdtr(_STUDENT_FREEDOM, -outwards)), outwards)
    tables = np.zeros((residuals.shape[1], len(SCORES)))
    for table, column in zip(tables, residuals.T, strict=True):
        ascending = np.sort(column[~np.isnan(column)])
        if not len(ascending):
            continue
        centre = np.median(ascending)
        sides = np.array(
            [_side(way * (ascending[::way] - centre), chances, are_moves, are_filtered) for way in (-1, 1)]
        )
        if are_filtered:
            share, body = STUDENT_ROWS / (STUDENT_ROWS + len(ascending)), (chances > 0.01) & (chances < 0.2)
            sides += share * (student * sides[:, body].mean() / student[body].mean() - sides)
        lower, upper = np.hstack([sides, sides[:, -1:] * beyond])
        table[:] = centre + np.append(-lower[:0:-1], upper)
        if ascending[0] >= 0:  # as flows and heights are
            table.clip(0, out=table)
    return tables


def _side(ascending: np.ndarray, chances: np.ndarray, are_moves: bool, are_filtered: bool) -> np.ndarray:
    """Return the values that are passed with these chances."""
    size = len(ascending)
    values = np.interp((1 - chances) * size - 0.5, np.arange(size), ascending)
    tail = ParetoTail(ascending, np.arange(size)[::-1])
    if math.isnan(tail.shape):
        return np.asarray(values)
    prior = PRIOR_EXCESSES if are_filtered else PRIOR_EXCESSES / 10
    shape = float(np.clip((tail.count * tail.shape + prior * _USUAL_SHAPE) / (tail.count + prior), *_SHAPES[are_moves]))
    joint = min(max(0.02 * size, 25), tail.count) / size  # the chance at which the tail takes over from the ranks
    edge = np.interp((1 - joint) * size - 0.5, np.arange(size), ascending)
    excesses, shape = ascending[-tail.count :] - tail.threshold, shape or 1e-9
    scale = excesses.mean() * (1 - min(shape, 0))
    for _ in range(12 if shape > 0 else 0):  # towards the likeliest scale for this shape
        scale = (1 + shape) * np.mean(excesses / (1 + shape * excesses / scale))
    scale *= (tail.count / size / joint) ** shape
    return np.where(chances < joint, edge + scale * np.expm1(shape * np.log(joint / chances)) / shape, values)
