"""The copula of a pair, used for every question about it. Along each corner's diagonal it matches joint.py.

Each member's ranks are cut into bins by tail probability, from both ends, and the copula is a table of the mass in each
pair of bins. All answers come from this one distribution, so they are consistent with each other. Intervals come from
two more tables, which match the ends of the 90% intervals along the diagonals.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import special

from tailpipe.estimates.angular import MARGINAL_QUANTILES
from tailpipe.estimates.joint import DiagonalEstimates, diagonal_probabilities
from tailpipe.kernels.estimates.coupling import couple_shells
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member, opposite

# The bin edges are round numbers, so that common quantiles fall on an edge. One middle bin spans 0.4 to 0.6.
_STEPS = np.r_[100:160:10, 160:200:20, 200:400:25, 400:800:50, 800, 900] / 100
_EDGES = np.array([0, *np.geomspace(1e-14, 1e-5, 37)[:-1], *np.outer(10.0 ** np.arange(-5, 0), _STEPS).flat])
_EDGES = _EDGES[_EDGES < 0.41]
_BINS, _WIDTHS = len(_EDGES) - 1, np.diff(_EDGES)
_ALL_EDGES = np.concatenate([_EDGES, 1 - _EDGES[::-1]])
_ALL_WIDTHS = np.concatenate([_WIDTHS, [1 - 2 * _EDGES[-1]], _WIDTHS[::-1]])
_STORED = np.abs(_EDGES[1:, None] + MARGINAL_QUANTILES[::-1] - 1).argmin(axis=0)
_CORNERS = list(product((1, -1), repeat=2))

# These shape the mass off the diagonals. They were chosen by judgement; benchmarks/chances/curves.py checks them.
_DEGREES = (2.5, 5, 15)
_REGIONS = np.array([0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99])  # edges on the uniform scale
_ANGLES = np.array([-3.5, -2.3, -1.4, -0.7, 0, 0.7, 1.4, 2.3, 3.5])  # edges for the log ratio of the tail probabilities
_ANGLES_BEYOND = 0.04  # angles are counted only where some member's tail probability is below this
_PRIOR_COUNT = 10  # the weight of the t copula, in observations, against the count in a region or at an angle


class PairCopula:
    """The copula of two members, whose joint exceedances are counted at `level`.

    A member's side is 1 for its upper tail and -1 for its lower tail.
    """

    def __init__(self, members: Sequence[Member], level: float) -> None:
        self._members, self._level = members, level
        self._corners: dict[tuple[int, ...], DiagonalEstimates] = {}

    def probabilities(self, sides: Sequence[int], first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the probability that both members lie in their tails, and the lower and upper ends of its interval.

        `first` and `second` also have three rows: the member's tail probability, and the two ends of its interval.
        """
        stored = np.isclose(_EDGES[1:][_STORED], first.flat[0], rtol=1e-9, atol=0)
        if first.ndim == 1 and stored.any() and (np.append(first, second) == first[0]).all():  # no table is needed
            return np.asarray(self._diagonals(sides)[:, _STORED[stored.argmax()]])
        by_table = np.array([_tail_mass(masses[:: sides[0], :: sides[1]], first, second) for masses in self._masses])
        return np.array([by_table[0, 0], by_table[:, 1].min(axis=0), by_table[:, 2].max(axis=0)])

    def anchor(self, sides: Sequence[int], probability: float) -> float | None:
        """Return the level from which this point of a diagonal is extrapolated, or None if it is not extrapolated."""
        corner, at = self._corner(sides), min(int(_EDGES[1:].searchsorted(probability * (1 - 1e-9))), _BINS - 1)
        return None if corner.counted[0, at] or probability > _EDGES[-1] else float(corner.level[0, at])

    def _corner(self, sides: Sequence[int]) -> DiagonalEstimates:
        if tuple(sides) not in self._corners:
            ranks = Ranks.of([[m if side > 0 else opposite(m) for m, side in zip(self._members, sides, strict=True)]])
            self._corners[tuple(sides)] = diagonal_probabilities(ranks, _EDGES[1:], np.array([self._level]))
        return self._corners[tuple(sides)]

    def _diagonals(self, sides: Sequence[int]) -> np.ndarray:
        """Return a corner's probability and interval at each bin edge, made monotone around the stored estimates."""
        corner = self._corner(sides)
        raw = np.vstack([corner.probability, corner.lower, corner.upper])
        stored = np.minimum.accumulate(raw[:, _STORED[::-1]], axis=1)[:, ::-1]
        bounds, bins = np.c_[np.zeros(3), stored, np.ones(3)], np.arange(_BINS)
        raw = raw.clip(bounds[:, _STORED.searchsorted(bins, "right")], bounds[:, _STORED.searchsorted(bins) + 1])
        above, below = np.maximum.accumulate(raw, axis=1), np.minimum.accumulate(raw[:, ::-1], axis=1)[:, ::-1]
        return np.sqrt(above) * np.sqrt(below)  # the geometric mean of the two monotone envelopes

    @cached_property
    def _masses(self) -> list[np.ndarray]:
        """Three tables of masses: the estimate, one with more positive dependence, and one with less."""
        diagonals, prior = np.array([self._diagonals(sides) for sides in _CORNERS]), self._prior()
        odds = np.array([_odds(prior), _odds(prior.T)])
        return [_build_table(diagonals[range(4), rows], odds) for rows in ([0] * 4, [2, 1, 1, 2], [1, 2, 2, 1])]

    def _prior(self) -> np.ndarray:
        """Return the table of the best-fitting t copula, corrected by the counts at each angle and in each region."""
        uniforms = (np.array([member.depths for member in self._members], float) - 0.5) / len(self._members[0].depths)
        rho = np.clip(2 * np.sin(np.pi / 6 * np.corrcoef(uniforms)[0, 1]), -0.999, 0.999)
        observed, middles = tuple(_ALL_EDGES.searchsorted(uniforms) - 1), _ALL_EDGES[:-1] + _ALL_WIDTHS / 2
        marginal, side, region = np.minimum(middles, middles[::-1]), middles > 0.5, _REGIONS.searchsorted(middles)
        regions = region[:, None] * (len(_REGIONS) + 1) + region
        angles = 1 + 4 * _ANGLES.searchsorted(np.log(marginal[:, None] / marginal)) + 2 * side[:, None] + side
        angles *= np.minimum(marginal[:, None], marginal) < _ANGLES_BEYOND

        def counts(table: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            expected = np.bincount(labels.ravel(), table.ravel()) * uniforms.shape[1] / table.sum()
            return np.bincount(labels[observed], minlength=len(expected)), expected

        table = min((_t_table(nu, rho) for nu in _DEGREES), key=lambda t: special.kl_div(*counts(t, regions)).sum())
        for labels in angles, regions:
            actual, expected = counts(table, labels)
            table = table * ((_PRIOR_COUNT + actual) / (_PRIOR_COUNT + expected))[labels]
        return table


def _t_table(nu: float, rho: float) -> np.ndarray:
    """Return a t copula's unnormalised mass in each pair of bins, from its density at the bins' midpoints."""
    x = special.stdtrit(nu, _EDGES[:-1] + _WIDTHS / 2)
    x = np.concatenate([x, [0], -x[::-1]])
    marginal = _ALL_WIDTHS * (1 + x * x / nu) ** ((nu + 1) / 2)
    squares = (x[:, None] - rho * x) ** 2 / (1 - rho**2) + x * x
    return np.asarray(np.outer(marginal, marginal) * (1 + squares / nu) ** (-nu / 2 - 1))


def _odds(prior: np.ndarray) -> np.ndarray:
    """Return the first member's prior odds for `couple_shells`: each of the other's bins against all later bins."""
    table = np.array([[prior[::side, ::other][:_BINS, :_BINS] for other in (1, -1)] for side in (1, -1)])
    middle = np.array([prior[::side, _BINS][:_BINS, None] for side in (1, -1)])
    shells = table.sum(axis=1)
    later = middle + np.concatenate([shells[..., :0:-1].cumsum(axis=2)[..., ::-1], 0 * middle], axis=2)
    return np.asarray((table / np.stack([later + table[:, 1], later], axis=1)).swapaxes(2, 3))


def _build_table(diagonals: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return the table of masses that matches each corner's diagonal as closely as uniform margins allow."""
    remaining, corners = np.tile(_WIDTHS, (2, 2, 1)), np.zeros((2, _BINS, 2, _BINS))
    couple_shells(np.ascontiguousarray(diagonals), np.ascontiguousarray(odds), remaining, corners)
    places = np.r_[:_BINS, 2 * _BINS : _BINS : -1]
    masses, (first, second) = np.zeros((2 * _BINS + 1,) * 2), remaining.reshape(2, -1)
    # Pair the remaining mass with the other member's middle bin, and any excess with that member's remaining mass.
    total, middle = max(first.sum(), 1e-300), _ALL_WIDTHS[_BINS]
    fitting = min(middle / total, 1)
    masses[np.ix_(places, places)] = corners.reshape(2 * _BINS, -1) + np.outer(first, second) * (1 - fitting) / total
    masses[places, _BINS], masses[_BINS, places] = fitting * first, fitting * second
    masses[_BINS, _BINS] = max(middle - total, 0)
    return masses


def _tail_mass(masses: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a table's mass in the rectangle from its first corner to the tail probabilities `first` and `second`."""
    a, b = (np.clip((marginal[..., None] - _ALL_EDGES[:-1]) / _ALL_WIDTHS, 0, 1) for marginal in (first, second))
    # Mass is uniform within a table entry, except in entries on a diagonal, where it lies along that diagonal.
    along, mirrored = np.minimum(a, b) - a * b, np.maximum(a + b[..., ::-1] - 1, 0) - a * b[..., ::-1]
    along[..., _BINS] = mirrored[..., _BINS] = 0
    evenly = ((a @ np.ascontiguousarray(masses)) * b).sum(axis=-1)
    return np.asarray(np.maximum(evenly + along @ masses.diagonal() + mirrored @ masses[:, ::-1].diagonal(), 0))
