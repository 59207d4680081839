"""One series' whole distribution: its ranks inside the data, and a Pareto tail near and beyond each edge."""

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.estimates.tails import ParetoTail, tail_of
from tailpipe.estimates.time_blocks import clustering_of
from tailpipe.method.members import Member, opposite

Z90 = 1.644854
_TAIL_STEPS = np.geomspace(1e-3, 1e16, 700)  # beyond an edge, in units of the tail's scale


class Margin:
    """A continuous, increasing function from values to the log odds of lying below them, with a 90% band.

    It is linear between its knots, so `value` is the exact inverse of `chances`. A `side` is 1 for a value or more,
    and -1 for a value or less. Returns are `unbounded`: their tails are never lighter than an exponential one.
    """

    def __init__(self, member: Member, unbounded: bool) -> None:
        size, ends = len(member.values), (opposite(member), member)
        values, counts = np.unique(member.values, return_counts=True)
        below = counts.cumsum() - counts
        # A few equal values are taken for rounding, and share a knot. A pile has one at each of its ends.
        is_pile = counts > 2 * np.sqrt(np.minimum(below + counts, size - below))
        is_pile &= counts > 1
        ranks = np.where(is_pile, [below + 0.5, below + counts - 0.5], below + counts / 2).T
        kept = ((values >= -tail_of(ends[0]).edge) & (values <= tail_of(member).edge))[:, None] & np.c_[
            is_pile, counts > 0
        ]
        values, ranks = values[:, None].repeat(2, axis=1)[kept], ranks[kept]
        tops = np.geomspace(min(25, size // 2), size // 2, 5).astype(int)
        clustering = [
            clustering_of(end.order[:top], size) for end, way in zip(ends, (1, -1), strict=True) for top in tops[::way]
        ]
        errors = np.sqrt(np.interp(ranks, [*tops, *(size - tops[::-1])], clustering) * size / (ranks * (size - ranks)))
        odds = np.log(ranks / (size - ranks)) + Z90 * np.outer([0, -1, 1], errors)
        lower = _beyond(tail_of(ends[0]), odds[0, 0], errors[0], clustering[0], unbounded)
        upper = _beyond(tail_of(member), -odds[0, -1], errors[-1], clustering[-1], unbounded)
        self._values = np.concatenate([-lower[0][::-1], values, upper[0]])
        self._odds = np.hstack([lower[1][:, ::-1], odds, -upper[1][[0, 2, 1]]])
        self._odds[1] = np.minimum.accumulate(self._odds[1, ::-1])[::-1]
        self._odds[2] = np.maximum.accumulate(self._odds[2])

    def chances(self, value: ArrayLike, side: int) -> np.ndarray:
        """Return the chance of passing a value, and then the lower and the upper end of its 90% interval."""
        values, odds = self._towards(side)
        found = [np.interp(-side * np.asarray(value), values, row, left=-np.inf, right=np.inf) for row in odds]
        return np.exp(-np.logaddexp(0, -np.array(found)))

    def value(self, chance: ArrayLike, side: int) -> np.ndarray:
        """Return the value that is passed with this chance. Inside a pile of equal values, it is passed more often."""
        values, odds = self._towards(side)
        return -side * np.interp(np.log(chance) - np.log1p(np.negative(chance)), odds[0], values)

    def _towards(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots from this side's end inwards: their values, turned to ascend, and their odds."""
        return (self._values, self._odds) if side < 0 else (-self._values[::-1], -self._odds[[0, 2, 1], ::-1])


def _beyond(
    tail: ParetoTail, odds: float, error: float, clustering: float, unbounded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return knots beyond a tail's edge, whose log `odds` have this `error`: values, and odds with their band."""
    if np.isnan(tail.shape):
        return np.empty(0), np.empty((3, 0))
    values = tail.edge + tail.scale * _TAIL_STEPS
    fall, lighter, heavier = tail.log_falls(values, clustering, unbounded)
    variance = Z90**2 * (error**2 + fall**2 * clustering / tail.count)
    down, up = (np.sqrt(variance + np.maximum(gap, 0) ** 2) for gap in (fall - lighter, heavier - fall))
    # The band of a chance that keeps falling cannot turn upwards.
    return values, np.minimum.accumulate(odds + fall + np.array([0 * down, -down, up]), axis=1)
