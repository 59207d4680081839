"""One law for every question about three or more members that depend on each other.

It is the mean of the copulas that `group_fit` finds likely. Real groups have more than one factor, so the counts of the
rows in which all members are fairly extreme reweigh those corners. Where an event was seen often, so does its count.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tailpipe.estimates.factor_copulas import FOR_ANSWERS, FactorCopula
from tailpipe.estimates.group_fit import LEVELS, fit_copulas
from tailpipe.estimates.joint import PRIOR_COUNT
from tailpipe.estimates.margins import Z90
from tailpipe.estimates.time_blocks import clustering_of
from tailpipe.method.members import Member

_MOST_COUNTED = 24  # members, since counting takes time by their square
# The side and the level of each corner, which holds the next ones of its side, and the number of rows in a corner that
# deserve as much trust as the copulas. They are judgements, made on the tuning groups of benchmarks/chances/groups.py.
_CORNERS = [(side, level) for side in (1, -1) for level in (0.3, 0.1, 0.03)]
_CORNER_PRIOR_COUNT = 5


class Event(NamedTuple):
    """Some members, each within its own chance of one of its ends."""

    members: np.ndarray
    sides: np.ndarray  # 1 for the largest values, and -1 for the smallest
    chances: np.ndarray  # (3, member): each one's chance, and the lower and the upper end of its interval

    def of(self, chosen: np.ndarray | list[int]) -> "Event":
        """Return the part of the event that concerns the chosen ones of its members."""
        return Event(self.members[chosen], self.sides[chosen], self.chances[:, chosen])


def normal_scores(members: Sequence[Member]) -> np.ndarray:
    """Return (member, observation) ranks on the normal scale, with the largest values positive."""
    return np.asarray(-special.ndtri((np.array([m.depths for m in members], float) - 0.5) / len(members[0].depths)))


class GroupLaw:
    """The mixture of some members' copulas. An event's members are positions among these."""

    def __init__(self, members: Sequence[Member]) -> None:
        scores = normal_scores(members)
        self._depths, self._size = np.array([member.depths for member in members]), scores.shape[1]
        loadings = _loadings(np.corrcoef(scores))
        signs = np.where(loadings < 0, -1, 1)
        self._clustering = clustering_of(np.argsort(-(signs @ scores))[: self._size // 20], self._size)
        counted = np.unique(np.linspace(0, len(members) - 1, _MOST_COUNTED).round().astype(int))
        extreme = ([self._are_within(counted, tail * signs[counted], level) for level in LEVELS] for tail in (1, -1))
        seen = np.array([[np.bincount(each.sum(axis=0), minlength=len(each) + 1) for each in tail] for tail in extreme])
        self._mixtures = [
            [_Part(share, copula, len(members)) for share, copula in mixture]
            for mixture in fit_copulas(loadings, counted, seen, self._clustering)
        ]
        self._steps = self._corner_steps()

    def chances(self, asked: Event, given: Event) -> np.ndarray:
        """Return the chance of one event among the rows with another, and the ends of its interval."""
        is_exact, of_given = (asked.chances == asked.chances[0]).all(), self._masses(*given[:2], given.chances[0])
        members, sides = np.append(asked.members, given.members), np.append(asked.sides, given.sides)
        both = [np.append(own, given.chances[0]) for own in asked.chances[: 1 if is_exact else 3]]
        happens = np.array([self._masses(members, sides, own) for own in both])[[0, 0, 0] if is_exact else ...]
        each = np.stack([happens, np.maximum(of_given - happens, 0)], axis=-1)
        rows, found = self._are_within(*given[:2], given.chances[0]).all(axis=0), []
        for row, shares in enumerate([each[0, -1:], each[1], each[2]]):
            count = np.count_nonzero(rows & self._are_within(*asked[:2], asked.chances[row]).all(axis=0))
            error = (0, -1, 1)[row] * Z90 * np.sqrt(self._clustering) / 2 * np.array([1, -1])
            counts = np.maximum(np.sqrt(PRIOR_COUNT + np.array([count, rows.sum() - count])) + error, 1) ** 2
            corrected = shares * counts / (PRIOR_COUNT + self._size * shares)
            found.append(corrected[:, 0] / np.maximum(corrected.sum(axis=1), 1e-300))
        return np.array([found[0][0], found[1].min(), found[2].max()])

    def of_each_two(self, event: Event) -> np.ndarray:
        """Return the median copula's (member, member) chances of each two parts of an event."""
        parts = self._mixtures[4]
        given = (part.copula.given_factor(*event[:2], event.chances[0], FOR_ANSWERS) for part in parts)
        return np.sum([(each * part.weights) @ each.T for part, each in zip(parts, given, strict=True)], axis=0)

    def _corner_steps(self) -> np.ndarray:
        """Return the weight that each corner's rows get, less that of the rows just outside it."""
        everyone, weights, steps = np.arange(len(self._depths)), {1: 1.0, -1: 1.0}, []
        chances = np.mean([sum(part.corners.sum(axis=1) for part in mixture) for mixture in self._mixtures[2:]], axis=0)
        for (side, level), chance in zip(_CORNERS, chances, strict=True):
            count = self._are_within(everyone, np.full_like(everyone, side), level).all(axis=0).sum()
            outside = weights[side]
            weights[side] *= (_CORNER_PRIOR_COUNT + count) / (_CORNER_PRIOR_COUNT + self._size * chance * outside)
            steps.append(weights[side] - outside)
        return np.array(steps)

    def _masses(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Return an event's mass under every law that its interval spans. The last one is the estimate's."""
        found = np.array([sum(part.masses(members, sides, chances) for part in mixture) for mixture in self._mixtures])
        plain, reweighed = found[:, 0], found[:, 0] + found[:, 1:] @ self._steps
        return np.concatenate([plain, reweighed, [reweighed[2:].mean()]])

    def _are_within(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray | float) -> np.ndarray:
        """Mark the (member, observation) values that are within these chances of these sides' ends."""
        depths = np.where(sides[:, None] > 0, self._depths[members], self._size + 1 - self._depths[members])
        return np.asarray(depths <= np.reshape(chances, (-1, 1)) * self._size + 0.5)


class _Part:
    """One copula of a mixture, with its share of the rows."""

    def __init__(self, share: float, copula: FactorCopula, members: int) -> None:
        self.copula, self.weights = copula, share * FOR_ANSWERS.weights
        # The (corner, point of the grid) mass of the rows in which all members are in the corner.
        self.corners = self.weights * [self._in_corner(np.arange(members), *at).prod(axis=0) for at in _CORNERS]

    def masses(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Return an event's whole mass, and then its mass inside each corner."""
        if not len(members):
            return np.append(self.weights.sum(), self.corners.sum(axis=1))
        each = self.copula.given_factor(members, sides, chances, FOR_ANSWERS)
        found = [self.weights @ each.prod(axis=0)] + [0.0] * len(_CORNERS)
        for at, (side, level) in enumerate(_CORNERS):
            if (chances[sides != side] > 1 - level).all():
                own = self._in_corner(members, side, level)
                shared = np.where((sides == side)[:, None], np.minimum(each, own), np.maximum(own - (1 - each), 0))
                found[1 + at] = self.corners[at] @ (shared / np.maximum(own, 1e-300)).prod(axis=0)
        return np.array(found)

    def _in_corner(self, members: np.ndarray, side: int, level: float) -> np.ndarray:
        return self.copula.given_factor(members, np.full_like(members, side), np.full(len(members), level), FOR_ANSWERS)


def _loadings(correlations: np.ndarray) -> np.ndarray:
    """Return the loadings of the one factor that is nearest to these correlations. Most of them are positive."""
    reduced = correlations.copy()
    for _ in range(30):
        values, vectors = np.linalg.eigh(reduced)
        loadings = np.clip(vectors[:, -1] * np.sqrt(max(values[-1], 1e-4)), -0.995, 0.995)
        np.fill_diagonal(reduced, loadings**2)
    return np.asarray(loadings if np.sign(loadings).sum() + loadings[0] / 2 > 0 else -loadings)
