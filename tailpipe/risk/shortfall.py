"""Value at risk (VaR), expected shortfall (ES) and their contributions, from a weighted sample of losses."""

from typing import NamedTuple

import numpy as np

_OUTSIDE = 0.05  # the probability below the 5% quantile, and above the 95% quantile
_BINS = 4096
_EDGES = np.linspace(-1, 1, _BINS + 1)


class TailLosses(NamedTuple):
    """A portfolio's VaR and ES, and the sample points that determine them."""

    var: float
    es: float
    points: np.ndarray  # indices, largest loss first, covering about twice the VaR's tail probability
    beyond: np.ndarray  # their weights in the expected shortfall
    around: np.ndarray  # their weights in a window around the value at risk


def tail_losses(losses: np.ndarray, weights: np.ndarray, probability: float) -> TailLosses:
    """Return the VaR that is exceeded with this probability, and the ES, which is the mean loss beyond it."""
    # Sorting is most of the work, so a thinned sample first shows which points can matter.
    thinned = np.argsort(-losses[::16])
    enough = int(weights[::16][thinned].cumsum().searchsorted(2.5 * probability / 16))
    points = np.flatnonzero(losses >= losses[::16][thinned[min(enough + 8, len(thinned) - 1)]])
    if weights[points].sum() < 1.5 * probability:
        points = np.arange(len(losses))
    points = points[np.argsort(-losses[points])]
    masses = weights[points]
    cumulative = masses.cumsum()
    beyond = np.clip(probability - (cumulative - masses), 0, masses) / probability
    around = np.diff(np.clip(np.append(0, cumulative), 0.7 * probability, 1.4 * probability))
    var, es = float(np.interp(probability, cumulative - masses / 2, losses[points])), float(beyond @ losses[points])
    return TailLosses(min(var, es), es, points, beyond, around / around.sum())


def contributions(tail: TailLosses, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the ES and the VaR among positions, given each position's loss at the tail's points."""
    shortfall, near = tail.beyond @ losses, tail.around @ losses
    sizes = abs(near) / abs(near).sum() if near.any() else near
    return shortfall, near + (tail.var - near.sum()) * sizes


def ranges(moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean of each column, and its 5% and 95% quantiles, from a histogram since a sort is slower."""
    rows = []
    for column in moves.T.copy():
        mean = weights @ column
        deviations = column - mean
        reach = weights @ abs(deviations) / _OUTSIDE / 2  # bounds both ends, by Markov's inequality
        bins = (deviations * (_BINS / 2 / (reach or 1)) + _BINS / 2 + 1).clip(0, _BINS + 1).astype(np.intp)
        below = np.bincount(bins, weights, _BINS + 2).cumsum()[:-1]
        rows.append([mean, *(mean + reach * np.interp([_OUTSIDE, 1 - _OUTSIDE], below, _EDGES))])
    return np.array(rows).T
