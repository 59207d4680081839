"""What a book may lose, read from a weighted sample of its positions' moves."""

from typing import NamedTuple

import numpy as np

_OUTSIDE = 0.05  # the chance of passing each end of a range
_BINS = 4096
_EDGES = np.linspace(-1, 1, _BINS + 1)


class Tail(NamedTuple):
    """The worst outcomes of a book."""

    var: float
    es: float
    points: np.ndarray  # the worst first, and twice as far in as the value at risk
    beyond: np.ndarray  # their weights in the expected shortfall
    around: np.ndarray  # their weights in a window around the value at risk


def worst(losses: np.ndarray, weights: np.ndarray, chance: float) -> Tail:
    """Return the value at risk that is passed with this chance, and the mean loss beyond it."""
    # Sorting is most of the work, so a thinned sample first tells which points can matter.
    thinned = np.argsort(-losses[::16])
    enough = int(weights[::16][thinned].cumsum().searchsorted(2.5 * chance / 16))
    points = np.flatnonzero(losses >= losses[::16][thinned[min(enough + 8, len(thinned) - 1)]])
    if weights[points].sum() < 1.5 * chance:
        points = np.arange(len(losses))
    points = points[np.argsort(-losses[points])]
    own = weights[points]
    passed = own.cumsum()
    beyond = np.clip(chance - (passed - own), 0, own) / chance
    around = np.diff(np.clip(np.append(0, passed), 0.7 * chance, 1.4 * chance))
    var, es = float(np.interp(chance, passed - own / 2, losses[points])), float(beyond @ losses[points])
    return Tail(min(var, es), es, points, beyond, around / around.sum())


def contributions(tail: Tail, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Share the expected shortfall and the value at risk among positions, given their losses at the tail's points."""
    shortfall, near = tail.beyond @ losses, tail.around @ losses
    sizes = abs(near) / abs(near).sum() if near.any() else near
    return shortfall, near + (tail.var - near.sum()) * sizes


def ranges(moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean of each column, and the ends of its 90% range. A fine histogram is quicker than a sort."""
    found = []
    for own in moves.T.copy():
        mean = weights @ own
        away = own - mean
        reach = weights @ abs(away) / _OUTSIDE / 2  # by Markov's inequality, neither end lies further from the mean
        bins = (away * (_BINS / 2 / (reach or 1)) + _BINS / 2 + 1).clip(0, _BINS + 1).astype(np.intp)
        below = np.bincount(bins, weights, _BINS + 2).cumsum()[:-1]
        found.append([mean, *(mean + reach * np.interp([_OUTSIDE, 1 - _OUTSIDE], below, _EDGES))])
    return np.array(found).T
