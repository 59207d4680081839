"""One copula for every question about a pair, which has the chances of `joint` along each corner's diagonal.

Each member is cut into bins by its own chance, from both ends, and the copula is a table of the mass in each two
bins. Since that is a law, its answers cannot contradict each other. Two more tables, with the ends of the 90%
intervals along the diagonals, give the interval of any answer.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import special

from tailpipe.estimates.angular import MARGINAL_QUANTILES
from tailpipe.estimates.joint import JointChances, along_diagonal
from tailpipe.kernels.estimates.coupling import couple_shells
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member, opposite

# Round numbers, so that the quantiles that people ask about lie on an edge. One bin lies between the two 0.4.
_STEPS = np.r_[100:160:10, 160:200:20, 200:400:25, 400:800:50, 800, 900] / 100
_EDGES = np.array([0, *np.geomspace(1e-14, 1e-5, 37)[:-1], *np.outer(10.0 ** np.arange(-5, 0), _STEPS).flat])
_EDGES = _EDGES[_EDGES < 0.41]
_BINS, _WIDTHS = len(_EDGES) - 1, np.diff(_EDGES)
_ALL_EDGES = np.concatenate([_EDGES, 1 - _EDGES[::-1]])
_ALL_WIDTHS = np.concatenate([_WIDTHS, [1 - 2 * _EDGES[-1]], _WIDTHS[::-1]])
_STORED = np.abs(_EDGES[1:, None] + MARGINAL_QUANTILES[::-1] - 1).argmin(axis=0)
_CORNERS = list(product((1, -1), repeat=2))

# These shape the mass off the diagonals. They are judgements, which benchmarks/chances/curves.py measures.
_DEGREES = (2.5, 5, 15)
_REGIONS = np.array([0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99])  # of each member's own chance
_ANGLES = np.array([-3.5, -2.3, -1.4, -0.7, 0, 0.7, 1.4, 2.3, 3.5])  # logs of the ratio of the two chances...
_ANGLES_BEYOND = 0.04  # ...in the rows with a member in this share of its extremes
_PRIOR_COUNT = 10  # the counts in a region, or at an angle, correct the t copula as if that were worth so many rows


class PairLaw:
    """The copula of two members, whose joint extremes are counted at `level`.

    A member's side is 1 for its largest values and -1 for its smallest.
    """

    def __init__(self, members: Sequence[Member], level: float) -> None:
        self._members, self._level = members, level
        self._corners: dict[tuple[int, ...], JointChances] = {}

    def chances(self, sides: Sequence[int], first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the chance that both members are within their own chances, and the ends of its interval.

        `first` and `second` have three rows too: a member's own chance, and the ends of the interval of that.
        """
        stored = np.isclose(_EDGES[1:][_STORED], first.flat[0], rtol=1e-9, atol=0)
        if first.ndim == 1 and stored.any() and (np.append(first, second) == first[0]).all():  # which needs no table
            return np.asarray(self._diagonals(sides)[:, _STORED[stored.argmax()]])
        found = np.array([_within(masses[:: sides[0], :: sides[1]], first, second) for masses in self._masses])
        return np.array([found[0, 0], found[:, 1].min(axis=0), found[:, 2].max(axis=0)])

    def anchor(self, sides: Sequence[int], chance: float) -> float | None:
        """Return the level from which the chance at this point of a diagonal is extrapolated, or None if it is not."""
        found, at = self._corner(sides), min(int(_EDGES[1:].searchsorted(chance * (1 - 1e-9))), _BINS - 1)
        return None if found.counted[0, at] or chance > _EDGES[-1] else float(found.level[0, at])

    def _corner(self, sides: Sequence[int]) -> JointChances:
        if tuple(sides) not in self._corners:
            ranks = Ranks.of([[m if side > 0 else opposite(m) for m, side in zip(self._members, sides, strict=True)]])
            self._corners[tuple(sides)] = along_diagonal(ranks, _EDGES[1:], np.array([self._level]))
        return self._corners[tuple(sides)]

    def _diagonals(self, sides: Sequence[int]) -> np.ndarray:
        """Return a corner's chance and its interval at each edge, made to rise while the stored ones stay."""
        found = self._corner(sides)
        rough = np.vstack([found.probability, found.lower, found.upper])
        stored = np.minimum.accumulate(rough[:, _STORED[::-1]], axis=1)[:, ::-1]
        bounds, bins = np.c_[np.zeros(3), stored, np.ones(3)], np.arange(_BINS)
        rough = rough.clip(bounds[:, _STORED.searchsorted(bins, "right")], bounds[:, _STORED.searchsorted(bins) + 1])
        return np.sqrt(np.maximum.accumulate(rough, axis=1)) * np.sqrt(
            np.minimum.accumulate(rough[:, ::-1], axis=1)[:, ::-1]
        )

    @cached_property
    def _masses(self) -> list[np.ndarray]:
        """The table of the estimate, one in which the members move more together, and one in which they move less."""
        diagonals, prior = np.array([self._diagonals(sides) for sides in _CORNERS]), self._prior()
        odds = np.array([_odds(prior), _odds(prior.T)])
        return [_coupled(diagonals[range(4), rows], odds) for rows in ([0] * 4, [2, 1, 1, 2], [1, 2, 2, 1])]

    def _prior(self) -> np.ndarray:
        """Return the table of the t copula that fits best, corrected by the counts at each angle and in each region."""
        shares = (np.array([member.depths for member in self._members], float) - 0.5) / len(self._members[0].depths)
        rho = np.clip(2 * np.sin(np.pi / 6 * np.corrcoef(shares)[0, 1]), -0.999, 0.999)
        observed, middles = tuple(_ALL_EDGES.searchsorted(shares) - 1), _ALL_EDGES[:-1] + _ALL_WIDTHS / 2
        own, side, region = np.minimum(middles, middles[::-1]), middles > 0.5, _REGIONS.searchsorted(middles)
        regions = region[:, None] * (len(_REGIONS) + 1) + region
        angles = 1 + 4 * _ANGLES.searchsorted(np.log(own[:, None] / own)) + 2 * side[:, None] + side
        angles *= np.minimum(own[:, None], own) < _ANGLES_BEYOND

        def counts(table: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            expected = np.bincount(labels.ravel(), table.ravel()) * shares.shape[1] / table.sum()
            return np.bincount(labels[observed], minlength=len(expected)), expected

        table = min((_t_table(nu, rho) for nu in _DEGREES), key=lambda t: special.kl_div(*counts(t, regions)).sum())
        for labels in angles, regions:
            seen, expected = counts(table, labels)
            table = table * ((_PRIOR_COUNT + seen) / (_PRIOR_COUNT + expected))[labels]
        return table


def _t_table(nu: float, rho: float) -> np.ndarray:
    """Return a t copula's mass in each two bins, up to a factor, by its density at their middles."""
    x = special.stdtrit(nu, _EDGES[:-1] + _WIDTHS / 2)
    x = np.concatenate([x, [0], -x[::-1]])
    own = _ALL_WIDTHS * (1 + x * x / nu) ** ((nu + 1) / 2)
    squares = (x[:, None] - rho * x) ** 2 / (1 - rho**2) + x * x
    return np.asarray(np.outer(own, own) * (1 + squares / nu) ** (-nu / 2 - 1))


def _odds(prior: np.ndarray) -> np.ndarray:
    """Return the first member's odds for `couple_shells`: of each bin of the other, against those taken later."""
    table = np.array([[prior[::own, ::other][:_BINS, :_BINS] for other in (1, -1)] for own in (1, -1)])
    middle = np.array([prior[::own, _BINS][:_BINS, None] for own in (1, -1)])
    shells = table.sum(axis=1)
    later = middle + np.concatenate([shells[..., :0:-1].cumsum(axis=2)[..., ::-1], 0 * middle], axis=2)
    return np.asarray((table / np.stack([later + table[:, 1], later], axis=1)).swapaxes(2, 3))


def _coupled(diagonals: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return the table that has these (corner, bin) diagonals, as nearly as uniform margins allow."""
    left, corners = np.tile(_WIDTHS, (2, 2, 1)), np.zeros((2, _BINS, 2, _BINS))
    couple_shells(np.ascontiguousarray(diagonals), np.ascontiguousarray(odds), left, corners)
    places = np.r_[:_BINS, 2 * _BINS : _BINS : -1]
    masses, (first, second) = np.zeros((2 * _BINS + 1,) * 2), left.reshape(2, -1)
    # What is left goes with the other member's middle bin, and if that is full, with the other's own remains.
    total, middle = max(first.sum(), 1e-300), _ALL_WIDTHS[_BINS]
    fitting = min(middle / total, 1)
    masses[np.ix_(places, places)] = corners.reshape(2 * _BINS, -1) + np.outer(first, second) * (1 - fitting) / total
    masses[places, _BINS], masses[_BINS, places] = fitting * first, fitting * second
    masses[_BINS, _BINS] = max(middle - total, 0)
    return masses


def _within(masses: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a table's mass within these chances of the members' first ends."""
    a, b = (np.clip((chance[..., None] - _ALL_EDGES[:-1]) / _ALL_WIDTHS, 0, 1) for chance in (first, second))
    # Mass is spread evenly over a cell, except that on a diagonal it lies along that diagonal.
    alike, mirrored = np.minimum(a, b) - a * b, np.maximum(a + b[..., ::-1] - 1, 0) - a * b[..., ::-1]
    alike[..., _BINS] = mirrored[..., _BINS] = 0
    evenly = ((a @ np.ascontiguousarray(masses)) * b).sum(axis=-1)
    return np.asarray(np.maximum(evenly + alike @ masses.diagonal() + mirrored @ masses[:, ::-1].diagonal(), 0))
