"""One series' marginal distribution: empirical in the body, with a generalised Pareto distribution in each tail."""

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.estimates.tails import ParetoTail, tail_of
from tailpipe.estimates.time_blocks import Z90, variance_inflation
from tailpipe.method.members import Member, opposite

_TAIL_STEPS = np.geomspace(1e-3, 1e16, 700)  # the knots beyond a tail's edge, in units of the tail's scale


class Margin:
    """A continuous distribution function with a 90% confidence band, stored as log odds at a set of knots.

    The log odds are linear between the knots, so `value` is the exact inverse of `chances`. A `side` of 1 means P(X ≥
    x), and -1 means P(X ≤ x). If `unbounded`, as for returns, neither tail is lighter than exponential.
    """

    def __init__(self, member: Member, unbounded: bool) -> None:
        size, ends = len(member.values), (opposite(member), member)
        values, counts = np.unique(member.values, return_counts=True)
        below = counts.cumsum() - counts
        # A few ties are treated as rounding and get one knot. Many ties are an atom, which gets a knot at each end.
        is_atom = counts > 2 * np.sqrt(np.minimum(below + counts, size - below))
        is_atom &= counts > 1
        ranks = np.where(is_atom, [below + 0.5, below + counts - 0.5], below + counts / 2).T
        in_body = (values >= -tail_of(ends[0]).edge) & (values <= tail_of(member).edge)
        kept = in_body[:, None] & np.c_[is_atom, counts > 0]
        values, ranks = values[:, None].repeat(2, axis=1)[kept], ranks[kept]
        tops = np.geomspace(min(25, size // 2), size // 2, 5).astype(int)
        clustering = [
            variance_inflation(end.order[:top], size)
            for end, way in zip(ends, (1, -1), strict=True)
            for top in tops[::way]
        ]
        errors = np.sqrt(np.interp(ranks, [*tops, *(size - tops[::-1])], clustering) * size / (ranks * (size - ranks)))
        odds = np.log(ranks / (size - ranks)) + Z90 * np.outer([0, -1, 1], errors)
        lower = _tail_knots(tail_of(ends[0]), odds[0, 0], errors[0], clustering[0], unbounded)
        upper = _tail_knots(tail_of(member), -odds[0, -1], errors[-1], clustering[-1], unbounded)
        self._values = np.concatenate([-lower[0][::-1], values, upper[0]])
        self._odds = np.hstack([lower[1][:, ::-1], odds, -upper[1][[0, 2, 1]]])
        self._odds[1] = np.minimum.accumulate(self._odds[1, ::-1])[::-1]
        self._odds[2] = np.maximum.accumulate(self._odds[2])

    def probabilities(self, value: ArrayLike, side: int) -> np.ndarray:
        """Return the probability of passing a value, and the lower and upper ends of its 90% interval."""
        values, odds = self._towards(side)
        log_odds = [np.interp(-side * np.asarray(value), values, row, left=-np.inf, right=np.inf) for row in odds]
        return np.exp(-np.logaddexp(0, -np.array(log_odds)))

    def value(self, probability: ArrayLike, side: int, error: float = 0.0) -> np.ndarray:
        """Return the value that is passed with this probability, or with a higher one if the value is an atom.

        With `error`, the distribution is first moved towards a heavier tail by so many half-widths of its band.
        """
        values, odds = self._towards(side)
        curve = np.maximum.accumulate(odds[0] + abs(error) * (odds[1 + (error > 0)] - odds[0])) if error else odds[0]
        return -side * np.interp(np.log(probability) - np.log1p(np.negative(probability)), curve, values)

    def _towards(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots' values and log odds from this side's extreme inwards, signed so that the values ascend."""
        return (self._values, self._odds) if side < 0 else (-self._values[::-1], -self._odds[[0, 2, 1], ::-1])


def _tail_knots(
    tail: ParetoTail, odds: float, error: float, clustering: float, unbounded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots beyond a tail's edge: their values, and their log odds with the confidence band.

    `odds` is the log odds at the edge, and `error` its standard error.
    """
    if np.isnan(tail.shape):
        return np.empty(0), np.empty((3, 0))
    values = tail.edge + tail.scale * _TAIL_STEPS
    decay, lighter, heavier = tail.log_survival(values, clustering, unbounded)
    variance = Z90**2 * (error**2 + decay**2 * clustering / tail.count)
    down, up = (np.sqrt(variance + np.maximum(gap, 0) ** 2) for gap in (decay - lighter, heavier - decay))
    # A survival function never increases, so neither may its confidence band.
    return values, np.minimum.accumulate(odds + decay + np.array([0 * down, -down, up]), axis=1)
